/* The periods since the last decision, and the figures that a decision is taken on. */
#pragma once

#include "control/sample.h"

enum opening_unit {
	OPENING_DEPTH, /* requests in flight on each disk */
	OPENING_PACE,  /* requests a second on each disk */
	OPENING_IOPS,  /* metered I/Os a second, over all classes */
	OPENING_DELAY, /* requests in flight over all disks, kept so by a delay */
};

/* What control has to know about a gate. */
struct gate_traits {
	enum opening_unit unit;
	double resolution;  /* the smallest relative change that is worth making */
	uint64_t settle_ns; /* until a change shows */
	uint64_t window_ns; /* the shortest time over which it meters evenly */
	bool reaches_root;  /* it slows the root cgroup's I/O too */
	bool stalls;	    /* each change stalls the disk */
	bool keeps_backlog; /* it is a rate, and to set it does not empty the disk's queue */
	bool smooth;	    /* it spaces requests evenly, and a change costs nothing */
	bool on_packets;    /* it acts on connections, not on disks */
	bool keeps_size;    /* it cannot cap the size of requests */
	bool passive;	    /* it enforces nothing */
};

struct window {
	uint64_t duration_ns;
	struct usage total;
	double root_latency_ns;
	double busiest_disk_requests;
};

struct reading {
	double device_latency_ns;
	double disk_share; /* the busiest disk's part of the load */
	double disk_requests_per_second;
	double disk_bytes_per_second;
	double used;	    /* in the opening's unit */
	double waiting_ios; /* in this host's queues, on average */
};

void window_add(struct window *window, const struct sample *sample);

/* Whether it holds enough for a rough figure. */
bool window_usable(const struct window *window, const struct gate_traits *gate);

/* Whether it holds enough to decide on. */
bool window_full(const struct window *window, const struct gate_traits *gate);

struct reading window_read(const struct window *window, enum opening_unit unit);

/* Of the load, the part that is neither the given class's own nor beyond the gate's reach. */
double window_neighbour_share(const struct window *window, const struct usage *own,
			      const struct gate_traits *gate);

double window_neighbour_request_bytes(const struct window *window, const struct usage *own);
