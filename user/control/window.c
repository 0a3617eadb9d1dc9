#include "control/window.h"

#include <math.h>

/* The mean latency of this many requests is good to about a tenth. */
#define ENOUGH_REQUESTS 100

/* Slow storage cannot wait for that. Triage skips a period with under six requests. */
#define LONG_WINDOW_NS (400 * NSEC_PER_MSEC)
#define FEWEST_REQUESTS 6
#define LONGEST_WINDOW_NS (2 * NSEC_PER_SEC)

void window_add(struct window *window, const struct sample *sample)
{
	window->duration_ns += sample->duration_ns;
	usage_add(&window->total, &sample->total);
	window->root_latency_ns += sample->root_latency_ns;
	window->busiest_disk_requests += sample->total.requests * sample->busiest_disk_share;
}

bool window_usable(const struct window *window, const struct gate_traits *gate)
{
	return window->duration_ns >= gate->window_ns && window->total.device_ns > 0 &&
	       window->total.requests >= FEWEST_REQUESTS;
}

bool window_full(const struct window *window, const struct gate_traits *gate)
{
	double requests = window->total.requests;

	if (window->duration_ns < gate->window_ns || window->total.device_ns <= 0)
		return false;
	return requests >= ENOUGH_REQUESTS ||
	       (requests >= FEWEST_REQUESTS && window->duration_ns >= LONG_WINDOW_NS) ||
	       (requests > 0 && window->duration_ns >= LONGEST_WINDOW_NS);
}

struct reading window_read(const struct window *window, enum opening_unit unit)
{
	const struct usage *total = &window->total;
	double share = ratio(window->busiest_disk_requests, total->requests);
	double duration_s = seconds(window->duration_ns);
	struct reading reading = {
		.device_latency_ns = ratio(total->device_ns, total->requests),
		.disk_share = share,
		.disk_requests_per_second = share * total->requests / duration_s,
		.disk_bytes_per_second = share * total->bytes / duration_s,
		.waiting_ios = total->wait_ns / (double)window->duration_ns,
	};

	if (unit == OPENING_DEPTH || unit == OPENING_DELAY)
		reading.used = share * total->device_ns / (double)window->duration_ns;
	else if (unit == OPENING_PACE)
		reading.used = reading.disk_requests_per_second;
	else
		reading.used = total->metered_ios / duration_s;
	return reading;
}

double window_neighbour_share(const struct window *window, const struct usage *own,
			      const struct gate_traits *gate)
{
	double beyond_ns = own->latency_ns + (gate->reaches_root ? 0 : window->root_latency_ns);

	return ratio(fmax(0, window->total.latency_ns - beyond_ns), window->total.latency_ns);
}

double window_neighbour_request_bytes(const struct window *window, const struct usage *own)
{
	return ratio(window->total.bytes - own->bytes, window->total.requests - own->requests);
}
