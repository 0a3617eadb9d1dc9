/* What names a kernel setting. */
#pragma once

#include "base/base.h"

/* The journal stores these by name. */
enum setting_kind {
	SETTING_PLAIN,	     /* the whole file */
	SETTING_QUEUE_DEPTH, /* the same, but the driver may lower it by itself */
	SETTING_SCHEDULER,   /* the word in brackets */
	SETTING_DEVICE_LINE, /* the rest of the line that starts with the key */
	SETTING_CONTROLLER,  /* "+" or "-": whether the key is enabled for a cgroup's children */
	SETTING_INTERFACE,   /* these two are no files: see tc_setting.h */
	SETTING_FQ_LIMITS,
	SETTING_KINDS,
};

struct setting {
	enum setting_kind kind;
	const char *folder;
	const char *name;
	const char *key;   /* a device number or a controller; NULL if the kind has none */
	const char *unset; /* what a missing line means */
};
