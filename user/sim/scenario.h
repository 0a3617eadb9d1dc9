/* A scenario: a configuration, with the storage and the workloads to try it on. */
#pragma once

#include "config/config.h"
#include "sim/disk.h"
#include "sim/script.h"

#define MAX_WORKLOADS 64
#define MAX_SEED UINT32_MAX

enum loop_kind {
	LOOP_DAEMON,
	LOOP_CONTROLLER, /* the controller alone sets the opening, as in the papers */
	LOOP_KINDS,
};

enum model_kind {
	MODEL_QUEUE,
	MODEL_LINEAR,
	MODEL_DISK, /* the first of the disks' kinds */
	MODEL_KINDS = MODEL_DISK + DISK_KINDS,
};

enum bus_kind {
	BUS_SCSI, /* the disk has a queue depth */
	BUS_MQ,	  /* it has only tags, as NVMe and virtio-blk */
};

enum operation {
	OPERATION_READ,
	OPERATION_WRITE,
	OPERATION_COMMIT, /* a write, and then a flush */
};

enum pattern {
	PATTERN_RANDOM,
	PATTERN_SEQUENTIAL,
};

struct run_config {
	unsigned int line;
	uint64_t duration_ns;
	size_t seed;
	enum loop_kind loop;
	double opening;	       /* LOOP_CONTROLLER: the first */
	struct script goal_ns; /* LOOP_CONTROLLER: in place of the class's */
	char *resource;
};

struct storage_config {
	unsigned int line;
	enum model_kind model;
	double noise; /* the standard deviation of a service time, or of a period's latency */

	enum bus_kind bus;
	struct script slowdown; /* a factor on all its times */
	struct disk_settings disk;

	/* MODEL_QUEUE */
	struct script servers;
	struct script service_ns;
	double bytes_per_second; /* of one server; 0 if size costs nothing */

	/* MODEL_LINEAR: y(k) = a y(k-1) + b u(k), in ms and IO/s */
	struct script a;
	struct script b;
};

struct workload_config {
	char *name;
	unsigned int line;
	char *class;
	size_t class_id;
	struct script clients; /* each has one I/O under way, or thinks */
	struct script iops;    /* arrivals that wait for nothing */
	uint64_t think_ns;
	size_t size_bytes;
	enum operation operation;
	enum pattern pattern;
	size_t cgroups; /* that its I/O is spread over */
	double burst;	/* the factor on clients or iops during one; 0 for no bursts */
	uint64_t burst_length_ns;
	uint64_t burst_gap_ns;
};

struct scenario {
	struct config own;     /* first, for the configuration's sections */
	struct config *config; /* that one, or the one that stands in for it */
	struct resource_config *resource;
	struct run_config run;
	struct storage_config storage;
	struct workload_config *workloads;
	size_t workload_count;
};

/* config, unless NULL, is used in place of the file's resources, classes and bands. */
int scenario_load(const char *path, struct config *config, struct scenario *scenario);
void scenario_free(struct scenario *scenario);

#define AUTO_SCENARIO __attribute__((cleanup(scenario_free)))

/* Checks what no single key can show, and finds the resource and the classes that are named. */
int scenario_validate(struct scenario *scenario, unsigned int *line);
