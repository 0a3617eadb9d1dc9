/* Loads a device with random reads, through fio. */
#pragma once

#include "base/base.h"

struct load {
	char *files; /* as fio lists them, with colons between */
	size_t size_bytes;
};

/* Some seconds of reading at one rate. */
struct spell {
	double wanted_iops; /* 0 for all that the device gives */
	unsigned int duration_ms;

	double iops;
	double ios;
	double mean_ns;
	double p99_ns;
};

/* Runs the spells one after another, and fills in what each measured. */
int fio_read(const struct load *load, struct spell *spells, size_t count);
