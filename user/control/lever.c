#include "control/lever.h"

#include <math.h>

#include "control/tune.h"

/* With this many requests served within the goal, one more or less is a fine enough step. */
#define REQUESTS_PER_GOAL T(REQUESTS_PER_GOAL, 8)

#define MAX_CAP_BYTES (1U << 30)

/* Setting the cap freezes the queue, so it must make a difference. */
#define WORTHWHILE_CUT 1.5

/* The model is local: one step changes a depth, or a rate's headroom, by at most this factor. */
#define MAX_STEP T(MAX_STEP, 4)

void window_add(struct window *window, const struct sample *sample)
{
	window->duration_ns += (double)sample->duration_ns;
	usage_add(&window->total, &sample->total);
	window->root_latency_ns += sample->root_latency_ns;
	window->busiest_disk_requests += sample->total.requests * sample->busiest_disk_share;
}

struct reading window_read(const struct window *window, const struct usage *own)
{
	const struct usage *total = &window->total;
	double share = total->requests > 0 ? window->busiest_disk_requests / total->requests : 1;
	double duration_s = window->duration_ns / NSEC_PER_SEC;

	return (struct reading){
		.latency_ns = ratio(total->device_ns, total->requests),
		.own_latency_ns = ratio(own->device_ns, own->requests),
		.disk_share = share,
		.in_flight_requests = ratio(share * total->device_ns, window->duration_ns),
		.waiting_ios = ratio(total->wait_ns - own->wait_ns, window->duration_ns),
		.requests_per_second = ratio(share * total->requests, duration_s),
		.bytes_per_second = ratio(share * total->bytes, duration_s),
		.ios_per_second = ratio(total->metered_ios, duration_s),
		.own_ios_per_second = ratio(own->metered_ios, duration_s),
		.own_request_bytes = ratio(own->bytes, own->requests),
		.neighbour_request_bytes =
			ratio(total->bytes - own->bytes, total->requests - own->requests),
		.neighbour_share = ratio(total->latency_ns - own->latency_ns, total->latency_ns),
		.root_share = ratio(window->root_latency_ns, total->latency_ns),
	};
}

double position_throughput(const struct position *at, const struct reading *reading)
{
	if (at->unit == OPENING_IOPS)
		return reading->ios_per_second - reading->own_ios_per_second * (1 - at->leader_cost);
	return at->priced_bytes ? reading->bytes_per_second / at->priced_bytes
				: reading->requests_per_second;
}

double position_used(const struct position *at, const struct reading *reading)
{
	return is_rate(at->unit) ? position_throughput(at, reading) : reading->in_flight_requests;
}

/* No gate can take back a request that it has let through. */
uint32_t position_size_cap(const struct position *at, const struct reading *reading, double goal_ns)
{
	double bytes_per_second = fmax(reading->bytes_per_second, at->capacity * (at->priced_bytes ?: at->request_bytes));
	double fits_bytes = bytes_per_second * goal_ns / NSEC_PER_SEC / REQUESTS_PER_GOAL;
	double bytes = exp2(floor(log2(clamp(fits_bytes, MIN_CAP_BYTES, MAX_CAP_BYTES))));

	if (reading->neighbour_request_bytes < WORTHWHILE_CUT * fmax(bytes, fits_bytes) ||
	    (at->request_bytes && bytes >= at->request_bytes))
		return at->request_bytes;
	return (uint32_t)bytes;
}

/* io.cost charges the leader too, so it prices by size where that makes the leader cheap. */
void position_anchor(struct position *at, const struct reading *reading)
{
	double bytes = fmin(reading->neighbour_request_bytes, at->request_bytes ?: UINT32_MAX);
	double cost = bytes > 0 && reading->own_request_bytes > 0
			      ? fmin(1, reading->own_request_bytes / bytes)
			      : 1;
	bool by_size = at->unit == OPENING_PACE && cost < 1 / WORTHWHILE_CUT;

	at->priced_bytes = by_size ? (uint32_t)bytes : 0;
	at->leader_cost = at->unit == OPENING_PACE && !by_size ? 1 : cost;
	at->capacity = position_throughput(at, reading);
	if (!by_size && bytes > 0)
		at->capacity *= reading->neighbour_request_bytes / bytes;
}

/*
 * Under a depth, latency is proportional to it. Under a rate, the inverse of latency grows with the
 * headroom below the capacity, as in a queue with random arrivals. That one law has a cliff for a
 * little headroom and a gentle slope for much. Headroom is a natural logarithm.
 */
double position_solve(const struct position *at, double stress, double target, double miss_ratio)
{
	double gained = 1 / stress - 1 / at->open_stress, step;

	if (!is_rate(at->unit))
		return at->opening * clamp(pow(target / stress, at->haste < 0 && stress > target ? -at->haste : 1), 1 / MAX_STEP, MAX_STEP);
	step = (fmax(log(at->capacity / at->opening), 0) + T(GENTLE, 1.2) / at->open_stress) *
	       (1 - clamp(ratio(1 / target - 1 / at->open_stress, gained) ?: MAX_STEP, 1 / MAX_STEP,
			  MAX_STEP));
	step = copysign(fmin(fabs(step), T(LINEAR, 1) * fabs(log(miss_ratio))), step);
	if (step * at->haste > 0)
		step *= fabs(at->haste);
	return at->opening * exp(clamp(step, -T(MAX_FALL, 0.8), T(MAX_RISE, 0.7)));
}
