#include "inspect/standalone_top.h"

#include <bpf/bpf.h>
#include <fts.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "inspect/ranking.h"
#include "telemetry/traffic.h"

/* Sizes the maps: the cgroups that may have I/O on each device. */
#define ROOM_FOR_SENDERS 2048

/* One cgroup's I/O on one device. */
struct flow {
	struct device_number device;
	struct stats_value totals[IO_KINDS]; /* as last read */
	struct recent recent;
};

/* Each cgroup is a class of its own. */
struct sender {
	uint32_t class_id; /* first, for compare_ids() */
	uint64_t cgroup_id;
	char *path;
	bool is_present;
	struct flow *flows;
	size_t flow_count;
};

static bool same_device(struct device_number a, struct device_number b)
{
	return a.major == b.major && a.minor == b.minor;
}

static int compare_ids(const void *a, const void *b)
{
	return (*(const uint32_t *)a > *(const uint32_t *)b) -
	       (*(const uint32_t *)a < *(const uint32_t *)b);
}

static struct sender *sender_with(const struct standalone_top *standalone_top, uint32_t class_id)
{
	return standalone_top->sender_count
		       ? bsearch(&class_id, standalone_top->senders, standalone_top->sender_count,
				 sizeof(*standalone_top->senders), compare_ids)
		       : NULL;
}

static void watch(struct standalone_top *standalone_top, const struct device *device)
{
	struct watched_device watched = { .resource_id = standalone_top->resource_id };

	if (!bpf_map_update_elem(standalone_top->probe.devices_fd, &device->number, &watched,
				 BPF_NOEXIST))
		*APPEND(standalone_top->devices, standalone_top->device_count) = *device;
}

static void find_devices(struct standalone_top *standalone_top)
{
	AUTO_FREE struct device *all = NULL;
	size_t count =
		standalone_top->only ? standalone_top->only->count : storage_list_devices(&all);

	for (size_t i = 0; i < count; i++)
		watch(standalone_top,
		      standalone_top->only ? &standalone_top->only->devices[i] : &all[i]);
}

static void note_cgroup(struct standalone_top *standalone_top, const char *path, uint64_t cgroup_id)
{
	struct member_key key = { cgroup_id, standalone_top->resource_id };
	struct member_value member = {};
	struct sender *known;

	if (bpf_map_lookup_elem(standalone_top->probe.members_fd, &key, &member) == 0) {
		known = sender_with(standalone_top, (uint32_t)member.class_id);
		if (known)
			known->is_present = true;
		return;
	}
	member.class_id = ++standalone_top->last_class_id;
	if (bpf_map_update_elem(standalone_top->probe.members_fd, &key, &member, BPF_NOEXIST) == 0)
		*APPEND(standalone_top->senders, standalone_top->sender_count) = (struct sender){
			.class_id = standalone_top->last_class_id,
			.cgroup_id = cgroup_id,
			.path = must_strdup(*path ? path : "/"),
			.is_present = true,
		};
}

static void sender_free(struct sender *sender)
{
	for (size_t i = 0; i < sender->flow_count; i++)
		recent_free(&sender->flows[i].recent);
	free(sender->flows);
	free(sender->path);
}

/* A cgroup's id is the inode number of its folder. */
static void find_cgroups(struct standalone_top *standalone_top)
{
	char *roots[] = { standalone_top->hierarchy.root, NULL };
	FTS *folders = fts_open(roots, FTS_PHYSICAL | FTS_NOCHDIR | FTS_NOSTAT, NULL);
	size_t kept = 0;

	for (const FTSENT *found; folders && (found = fts_read(folders));) {
		struct stat info;

		if (found->fts_info == FTS_D && stat(found->fts_path, &info) == 0)
			note_cgroup(standalone_top, found->fts_path + strlen(*roots), info.st_ino);
	}
	if (folders)
		fts_close(folders);
	for (size_t i = 0; i < standalone_top->sender_count; i++) {
		struct sender *sender = &standalone_top->senders[i];

		if (sender->is_present) {
			sender->is_present = false;
			standalone_top->senders[kept++] = *sender;
			continue;
		}
		bpf_map_delete_elem(
			standalone_top->probe.members_fd,
			&(struct member_key){ sender->cgroup_id, standalone_top->resource_id });
		sender_free(sender);
	}
	standalone_top->sender_count = kept;
}

static struct flow *flow_of(const struct sender *sender, struct device_number device)
{
	for (size_t i = 0; i < sender->flow_count; i++) {
		if (same_device(sender->flows[i].device, device))
			return &sender->flows[i];
	}
	return NULL;
}

struct reading_at {
	const struct standalone_top *standalone_top;
	uint64_t time_ns;
};

/* Returns whether the entry's cgroup is still there. */
static bool read_entry(const void *entry, const void *context)
{
	const struct reading_at *at = context;
	const struct stats_key *key = entry;
	struct sender *sender = sender_with(at->standalone_top, key->class_id);
	struct stats_value *period = probe_read_stats(&at->standalone_top->probe, key);
	struct flow *flow;

	if (!sender || !period)
		return false;
	flow = flow_of(sender, key->device) ?: APPEND(sender->flows, sender->flow_count);
	flow->device = key->device;
	stats_advance(&flow->totals[key->kind], period);
	recent_add(&flow->recent, key->kind, period, at->time_ns);
	return true;
}

/* By Little's law, the rate times the latency: how much of the device's queue is this cgroup's. */
static double put_flow(json_object *row, const struct flow *flow, uint64_t started_ns,
		       uint64_t now_ns)
{
	double in_flight_ios;

	put_recent(row, &flow->recent, &(struct class_config){}, started_ns, now_ns);
	in_flight_ios = json_number(row, "iops") *
			json_number(json_object_object_get(row, "latency_us"), "mean") / 1e6;
	json_put_number(row, "in_flight_ios", in_flight_ios);
	return in_flight_ios;
}

static void put_device(const struct standalone_top *standalone_top, const struct device *device,
		       uint64_t now_ns, json_object *resources)
{
	AUTO_FREE char *alias = file_attribute(device->folder, "dm/name");
	double iops = 0, bytes_per_second = 0, in_flight_ios = 0;
	AUTO_JSON json_object *resource = json_object_new_object();
	json_object *rows = json_put_array(resource, "cgroups");
	char text[512];

	for (size_t i = 0; i < standalone_top->sender_count; i++) {
		const struct flow *flow = flow_of(&standalone_top->senders[i], device->number);
		AUTO_JSON json_object *row = flow ? json_object_new_object() : NULL;
		double weight = flow ? put_flow(row, flow, standalone_top->started_ns, now_ns) : 0;

		if (json_number(row, "iops") == 0)
			continue;
		json_put_text(row, "name", standalone_top->senders[i].path);
		ranking_add(rows, json_object_get(row), weight);
		iops += json_number(row, "iops");
		bytes_per_second += json_number(row, "bytes_per_second");
		in_flight_ios += weight;
	}
	if (iops == 0)
		return;
	text_set(text, sizeof(text), "%s, %s, %.1f I/Os in flight", show_rate(iops, RATE_IOPS).text,
		 show_rate(bytes_per_second, RATE_BYTES).text, in_flight_ios);
	ranking_finish(rows, text, sizeof(text));
	json_put_text(resource, "reason", text);
	text_set(text, sizeof(text), alias ? "%s (%s)" : "%s%s", device->name, alias ?: "");
	json_put_text(resource, "name", text);
	ranking_add(resources, json_object_get(resource), in_flight_ios);
}

json_object *standalone_top_read(struct standalone_top *standalone_top, uint64_t now_ns)
{
	json_object *document = json_object_new_object();
	json_object *resources = json_put_array(document, "resources");

	/* What is read now happened in the second that has just ended. */
	map_sweep(standalone_top->probe.stats_fd, read_entry,
		  &(struct reading_at){ standalone_top, now_ns - NSEC_PER_SEC });
	for (size_t i = 0; i < standalone_top->device_count; i++)
		put_device(standalone_top, &standalone_top->devices[i], now_ns, resources);
	if (!json_length(document, "resources"))
		json_put_text(document, "note", "There is no block I/O.");
	peers_put(&standalone_top->peers, now_ns, resources);
	ranking_finish(resources, NULL, 0);
	find_devices(standalone_top);
	find_cgroups(standalone_top);
	probe_reclassify(&standalone_top->probe);
	return document;
}

int standalone_top_start(struct standalone_top *standalone_top, const struct storage *only)
{
	const struct config sizes = { .resource_count = 1, .class_count = ROOM_FOR_SENDERS };
	AUTO_FREE struct device *all = NULL;
	int err;

	*standalone_top = (struct standalone_top){ .only = only, .peers = { .only = only } };
	err = hierarchy_find(&standalone_top->hierarchy)
		      ?: probe_attach(&standalone_top->probe, &sizes, storage_list_devices(&all));
	if (err)
		return err;

	/* On cgroup v1 each bio names its own cgroup, and the helpers know only v2's. */
	standalone_top->resource_id = standalone_top->hierarchy.v1 ? 0 : RESOURCE_BY_SENDER;
	peers_read(&standalone_top->peers, clock_ns());
	find_cgroups(standalone_top);
	find_devices(standalone_top);
	probe_reclassify(&standalone_top->probe);
	standalone_top->started_ns = clock_ns();
	return 0;
}

void standalone_top_stop(struct standalone_top *standalone_top)
{
	for (size_t i = 0; i < standalone_top->sender_count; i++)
		sender_free(&standalone_top->senders[i]);
	free(standalone_top->senders);
	free(standalone_top->devices);
	free(standalone_top->hierarchy.root);
	peers_free(&standalone_top->peers);
	probe_detach(&standalone_top->probe);
	*standalone_top = (struct standalone_top){};
}
