/* The table of gates. A new gate is one line here, and a file in gate/ that defines NAME_gate. */
#pragma once

#include "base/base.h"

/* What a gate acts on. */
enum gate_target {
	TARGET_NONE,
	TARGET_DISKS,
	TARGET_PACKETS,
};

/* What its opening counts. */
enum gate_meter {
	METER_NONE,
	METER_IN_FLIGHT,
	METER_DISK_RATE,
	METER_CLASS_RATE,
};

/* `auto` takes the first that works, of those that have the target which it wants. */
#define FOR_EACH_GATE(GATE)                                                                        \
	GATE(DEPTH, depth, TARGET_DISKS, METER_IN_FLIGHT)                                          \
	GATE(PACE, pace, TARGET_DISKS, METER_DISK_RATE)                                            \
	GATE(CAP, cap, TARGET_DISKS, METER_CLASS_RATE)                                             \
	GATE(PACKETS, packets, TARGET_PACKETS, METER_CLASS_RATE)                                   \
	GATE(DELAY, delay, TARGET_PACKETS, METER_IN_FLIGHT)                                        \
	GATE(OBSERVE, observe, TARGET_NONE, METER_NONE)

#define GATE_ENUMERATOR(kind, ...) GATE_##kind,

enum gate_kind {
	GATE_AUTO,
	FOR_EACH_GATE(GATE_ENUMERATOR) GATE_KINDS,
};

/* NULL past the last kind. */
const char *gate_name(size_t kind);

enum gate_target gate_target(enum gate_kind kind);
enum gate_meter gate_meter(enum gate_kind kind);
