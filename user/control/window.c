#include "control/window.h"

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
