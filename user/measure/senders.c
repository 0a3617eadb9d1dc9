#include "measure/senders.h"

#include <bpf/bpf.h>
#include <string.h>

#include "base/memory.h"

#define WINDOW_NS (UINT64_C(1) << SENDER_WINDOW_BITS)

/* Of the present window and the one before it. */
static struct traffic recent_traffic(const struct kernel_senders *senders, size_t index,
				     uint64_t now_ns)
{
	const struct kernel_sender *sender = &senders->items[index];

	if (senders->window >= now_ns / WINDOW_NS)
		return (struct traffic){ sender->lately.ios + sender->before.ios,
					 sender->lately.bytes + sender->before.bytes };
	return senders->window + 1 == now_ns / WINDOW_NS ? sender->lately : (struct traffic){};
}

static int heaviest_first(const void *left, const void *right)
{
	const struct thread_load *a = left, *b = right;

	return (a->bytes_per_second < b->bytes_per_second) -
	       (a->bytes_per_second > b->bytes_per_second);
}

struct thread_loads senders_read(const struct probe *probe, const struct storage *storage,
				 uint64_t now_ns)
{
	double span_s = seconds(WINDOW_NS + now_ns % WINDOW_NS);
	AUTO_FREE struct thread_load *all = NULL;
	struct thread_loads loads = {};
	struct kernel_senders senders;
	size_t count = 0;

	for (size_t disk = 0; disk < storage->disk_count; disk++) {
		if (bpf_map_lookup_elem(probe->senders_fd, &storage->devices[disk].number,
					&senders))
			continue;
		for (size_t i = 0, at; i < SENDERS_PER_DISK; i++) {
			const union sender_name *name = &senders.items[i].name;
			struct traffic traffic = recent_traffic(&senders, i, now_ns);

			if (!traffic.ios)
				continue;
			for (at = 0; at < count && memcmp(all[at].name, name, sizeof(*name)) != 0;)
				at++;
			if (at == count)
				memcpy(APPEND(all, count)->name, name, sizeof(*name));
			all[at].iops += (double)traffic.ios / span_s;
			all[at].bytes_per_second += (double)traffic.bytes / span_s;
		}
	}
	if (count)
		qsort(all, count, sizeof(*all), heaviest_first);
	for (; loads.count < count && loads.count < ARRAY_SIZE(loads.items); loads.count++)
		loads.items[loads.count] = all[loads.count];
	return loads;
}
