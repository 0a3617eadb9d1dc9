#include "config/gates.h"

#define ROW(kind, name, target, meter) { #name, target, meter },

static const struct {
	const char *name;
	enum gate_target target;
	enum gate_meter meter;
} gates[GATE_KINDS] = { { "auto", TARGET_NONE, METER_NONE }, FOR_EACH_GATE(ROW) };

const char *gate_name(size_t kind)
{
	return kind < GATE_KINDS ? gates[kind].name : NULL;
}

enum gate_target gate_target(enum gate_kind kind)
{
	return gates[kind].target;
}

enum gate_meter gate_meter(enum gate_kind kind)
{
	return gates[kind].meter;
}
