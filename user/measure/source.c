#include "measure/source.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <math.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

/* io.max works in slices of 100 ms, so a rate takes a few of them to show. */
#define MEMBER_MEMORY_NS (300 * NSEC_PER_MSEC)
#define TRICKLE_IOPS 0.1

/* Drivers time a request out and retry it within minutes; an older one's end was missed. */
#define OLDEST_STALL_NS (300 * NSEC_PER_SEC)

/* Traffic without a goal is measured on the front while that carries this part of its bytes. */
#define FRONT_SHARE 0.25

/* Disks that move this many times what the connections carry are loaded by the host itself. */
#define LOCAL_LOAD 4

/* One class's period, on the disks and on the front. */
struct layers {
	struct stats_value disks[IO_KINDS];
	struct stats_value front[IO_KINDS];
};

int source_open(struct source *source, uint64_t now_ns)
{
	const struct storage *storage = source->storage;

	source->roster = (struct roster){ .config = source->config,
					  .resource = source->resource,
					  .resource_id = source->resource_id };
	source->started_ns = source->read_ns = source->members_read_ns = now_ns;
	source->records = must_calloc(source->config->class_count, sizeof(*source->records));
	source->samples = must_calloc(source->config->class_count, sizeof(*source->samples));
	source->disk_requests = must_calloc(storage->disk_count, sizeof(*source->disk_requests));
	for (size_t i = 0; i < storage->count; i++) {
		struct watched_device watched = { source->resource_id, i >= storage->disk_count };

		if (bpf_map_update_elem(source->probe->devices_fd, &storage->devices[i].number,
					&watched, BPF_ANY))
			return fail_errno("cannot watch %s", storage->devices[i].name);
	}
	return 0;
}

void source_close(struct source *source)
{
	for (size_t id = 0; source->records && id < source->config->class_count; id++) {
		free(source->records[id].totals);
		free(source->records[id].waited);
		free(source->records[id].period);
		recent_free(&source->records[id].recent);
	}
	roster_free(&source->roster);
	free(source->records);
	free(source->samples);
	free(source->disk_requests);
}

void source_forget(struct source *source, size_t class_id)
{
	recent_free(&source->records[class_id].recent);
	source->records[class_id].recent = (struct recent){};
	source->samples[class_id] = (struct class_sample){};
}

int source_set_members(const struct source *source, const struct tree *old, struct tree *tree)
{
	struct member_key key = { .resource_id = source->resource_id };
	int fd = source->probe->members_fd, err = 0;

	for (size_t i = 0; i < old->count; i++) {
		key.cgroup_id = old->members[i].cgroup_id;
		if (!tree_find(tree, key.cgroup_id))
			bpf_map_delete_elem(fd, &key);
	}
	for (size_t i = 0; i < tree->count; i++) {
		struct member *member = &tree->members[i];
		const struct member *before = tree_find(old, member->cgroup_id);

		if (before) {
			member->counted = before->counted;
			member->written = before->written;
			memcpy(member->used, before->used, sizeof(member->used));
		}
		if (before && before->counted.class_id == member->class_id)
			continue;
		key.cgroup_id = member->cgroup_id;
		member->counted.class_id = member->class_id;
		member->counted.goal_ns =
			class_tightest_goal_ns(&source->config->classes[member->class_id]);
		if (bpf_map_update_elem(fd, &key, &member->counted, BPF_ANY))
			err = fail_errno("cannot follow the cgroup %s", member->folder);
	}
	return err;
}

static struct traffic since(struct traffic now, struct traffic before)
{
	return (struct traffic){ now.ios - before.ios, now.bytes - before.bytes };
}

static void read_member(struct source *source, struct member *member, uint64_t duration_ns)
{
	struct member_key key = { member->cgroup_id, source->resource_id };
	double weight = 1 - exp(-(double)duration_ns / (double)MEMBER_MEMORY_NS);
	struct member_value now;

	if (bpf_map_lookup_elem(source->probe->members_fd, &key, &now))
		return;
	for (size_t direction = 0; direction < DIRECTIONS; direction++) {
		struct traffic disks =
			since(now.disks[direction], member->counted.disks[direction]);
		struct traffic front =
			since(now.front[direction], member->counted.front[direction]);
		bool on_front = (double)front.bytes > FRONT_SHARE * (double)disks.bytes;
		double ios = (double)(on_front ? front : disks).ios;
		double bytes = (double)(on_front ? front : disks).bytes;
		double *used = member->used[direction];

		source->members_changed |= ios > 0 && used[RATE_IOPS] == 0;
		used[RATE_IOPS] += (ios / seconds(duration_ns) - used[RATE_IOPS]) * weight;
		used[RATE_BYTES] += (bytes / seconds(duration_ns) - used[RATE_BYTES]) * weight;
		if (used[RATE_IOPS] < TRICKLE_IOPS)
			used[RATE_IOPS] = used[RATE_BYTES] = 0;
	}
	member->counted = now;
}

/* Returns the root cgroup's part of the I/O of `other`. */
static double read_members(struct source *source, struct tree *tree, uint64_t duration_ns)
{
	double root_iops = 0, other_iops = 0;

	for (size_t i = 0; i < tree->count; i++) {
		struct member *member = &tree->members[i];
		double iops;

		read_member(source, member, duration_ns);
		iops = member->used[DIRECTION_READ][RATE_IOPS] +
		       member->used[DIRECTION_WRITE][RATE_IOPS];
		other_iops += member->class_id == CLASS_OTHER ? iops : 0;
		root_iops += i == 0 ? iops : 0;
	}
	return ratio(root_iops, other_iops);
}

/* False for a class that has never had I/O here. */
static bool read_layers(struct source *source, size_t class_id, struct layers *layers)
{
	struct class_record *record = &source->records[class_id];
	const struct storage *storage = source->storage;
	bool found = false;

	for (size_t i = 0; i < storage->count * IO_KINDS; i++) {
		size_t device = i / IO_KINDS;
		enum io_kind kind = (enum io_kind)(i % IO_KINDS);
		struct stats_key key = { storage->devices[device].number, (__u32)class_id, kind };
		struct stats_value now, period;

		if (bpf_map_lookup_elem(source->probe->stats_fd, &key, &now))
			continue;
		if (!found)
			memset(layers, 0, sizeof(*layers));
		found = true;
		if (!record->totals)
			record->totals = must_calloc(storage->count * IO_KINDS, sizeof(now));
		period = now;
		stats_subtract(&period, &record->totals[i]);
		record->totals[i] = now;
		if (device < storage->disk_count) {
			stats_add(&layers->disks[kind], &period);
			source->disk_requests[device] += (double)period.requests;
		} else {
			layers->front[kind] = period;
		}
	}
	return found;
}

void source_skip(struct source *source)
{
	struct layers skipped;

	for (size_t id = 0; id < source->config->class_count; id++) {
		if (class_applies(&source->config->classes[id], source->resource))
			read_layers(source, id, &skipped);
	}
	memset(source->disk_requests, 0,
	       source->storage->disk_count * sizeof(*source->disk_requests));
}

void source_inherit(struct source *source, struct source *old, const size_t *old_class_ids)
{
	for (size_t id = 0; id < source->config->class_count; id++) {
		struct class_record *ancestor;

		if (old_class_ids[id] == NEW_CLASS)
			continue;
		ancestor = &old->records[old_class_ids[id]];
		source->records[id].uses_front = ancestor->uses_front;
		source->records[id].recent = ancestor->recent;
		ancestor->recent = (struct recent){};
	}
	source->started_ns = old->started_ns;
	source->root_share = old->root_share;
	source->roster.wire = old->roster.wire;
	source->roster.items = old->roster.items;
	source->roster.count = old->roster.count;
	old->roster = (struct roster){};
	roster_classify(&source->roster);
}

/*
 * A class sees the latency of the device that it sends to. That is the front for most, but a
 * neighbour on another volume of the same disks shows up only on those.
 */
static struct stats_value *layer_seen(struct source *source, size_t class_id, struct layers *layers)
{
	struct class_record *record = &source->records[class_id];
	double front_bytes = 0, disk_bytes = 0;

	for (size_t kind = 0; kind < IO_KINDS; kind++) {
		front_bytes += (double)layers->front[kind].bytes;
		disk_bytes += (double)layers->disks[kind].bytes;
		record->uses_front |= layers->front[kind].in_flight_ios > 0;
	}
	if (source->config->classes[class_id].goal_count)
		record->uses_front |= front_bytes > 0;
	else
		record->uses_front = front_bytes > FRONT_SHARE * disk_bytes;
	return record->uses_front ? layers->front : layers->disks;
}

static uint64_t oldest_waited_ns(const struct source *source, size_t class_id, uint64_t now_ns)
{
	int fd = source->probe->in_flight_fd;
	uint64_t oldest_ns = 0, batch = 0;
	struct flight ios[256];
	uint64_t addresses[ARRAY_SIZE(ios)];

	for (bool first = true, more = true; more; first = false) {
		__u32 count = ARRAY_SIZE(ios);

		more = bpf_map_lookup_batch(fd, first ? NULL : &batch, &batch, addresses, ios,
					    &count, NULL) == 0;
		for (size_t i = 0; i < count && (more || errno == ENOENT); i++) {
			uint64_t age_ns = now_ns - ios[i].submitted_ns;

			if (ios[i].resource_id == source->resource_id && ios[i].goal_ns &&
			    ios[i].key.class_id == class_id && age_ns < OLDEST_STALL_NS &&
			    age_ns > oldest_ns)
				oldest_ns = age_ns;
		}
	}
	return oldest_ns;
}

static bool is_limited(const struct limits_value *limits)
{
	return limits->enforced &&
	       (limits->delay_ns || limits->max_iops || limits->max_bytes_per_second ||
		limits->disk_depth_requests || limits->disk_pace_iops);
}

/* `other` is read first, and has the target's I/O on the disks. layers is NULL if it has had none.
 */
static void read_initiators(struct source *source, const struct layers *layers, uint64_t now_ns)
{
	struct usage *disks = &source->on_disks;

	*disks = (struct usage){};
	for (size_t kind = 0; layers && kind < IO_KINDS; kind++) {
		disks->bytes += (double)layers->disks[kind].bytes;
		disks->metered_ios += (double)layers->disks[kind].ios;
		disks->latency_ns += (double)layers->disks[kind].latency_ns;
	}
	roster_read(&source->roster, ratio(disks->latency_ns, disks->metered_ios), now_ns,
		    source->period_ns);
}

/* On the disks, a target's I/O is all `other`'s: that is counted on the wire instead. */
static bool read_wire(struct source *source, size_t class_id, bool has_layers,
		      struct layers *layers)
{
	bool replaces = class_id == CLASS_OTHER && source->on_wire;

	if (class_id == CLASS_OTHER ? !replaces : !roster_has(&source->roster, class_id))
		return false;
	if (replaces || !has_layers)
		memset(layers, 0, sizeof(*layers));
	roster_sum(&source->roster, class_id, layers->disks);
	return true;
}

static void read_stall(struct source *source, size_t class_id, uint64_t now_ns)
{
	const struct class_record *record = &source->records[class_id];
	uint64_t disks_ns =
		record->waited->in_flight_ios ? oldest_waited_ns(source, class_id, now_ns) : 0;
	uint64_t wire_ns =
		record->on_wire ? roster_oldest_ns(&source->roster, class_id, now_ns) : 0;

	source->samples[class_id].waited.stalled_ns = disks_ns > wire_ns ? disks_ns : wire_ns;
	source->in_flight |= disks_ns || wire_ns;
}

static void read_class(struct source *source, size_t class_id, bool limited, uint64_t now_ns)
{
	struct class_sample *sample = &source->samples[class_id];
	struct class_record *record = &source->records[class_id];
	struct stats_value *seen;
	struct layers layers;
	bool has_layers = read_layers(source, class_id, &layers);

	*sample = (struct class_sample){};
	if (class_id == CLASS_OTHER)
		read_initiators(source, has_layers ? &layers : NULL, now_ns);
	record->on_wire = read_wire(source, class_id, has_layers, &layers);
	if (!record->waited && (has_layers || record->on_wire)) {
		record->waited = must_calloc(1, sizeof(*record->waited));
		record->period = must_calloc(1, sizeof(*record->period));
	}
	if (record->waited)
		*record->waited = *record->period = (struct stats_value){};
	if (!record->waited || (!has_layers && !record->on_wire))
		return;
	seen = record->on_wire ? layers.disks : layer_seen(source, class_id, &layers);
	for (enum io_kind kind = 0; kind < IO_KINDS; kind++) {
		const struct stats_value *disks = &layers.disks[kind];
		__u64 wait_ns = disks->wait_ns + layers.front[kind].wait_ns;

		usage_add(&sample->usage, &(struct usage){
						  .requests = (double)disks->requests,
						  .metered_ios = (double)seen[kind].ios,
						  .bytes = (double)disks->bytes,
						  .device_ns = (double)disks->device_ns,
						  .wait_ns = (double)wait_ns,
						  .latency_ns = (double)seen[kind].latency_ns,
					  });

		/* On the disks, the pieces of one I/O wait side by side. */
		seen[kind].wait_ns =
			wait_ns < seen[kind].latency_ns ? wait_ns : seen[kind].latency_ns;
		if (!limited && !record->on_wire)
			seen[kind].wait_ns = 0;
		recent_add(&record->recent, kind, &seen[kind], now_ns);
		stats_add(record->period, &seen[kind]);
		if (kind == IO_WRITEBACK ||
		    (kind == IO_WRITE &&
		     source->config->classes[class_id].origin == ORIGIN_READERS))
			continue;
		stats_add(record->waited, &seen[kind]);
		sample->waited.requests += (double)disks->requests;
		sample->waited.device_ns += (double)disks->device_ns;
	}

	/* BPF may be between two of its additions while the totals are read. */
	sample->waited.ios =
		fmax(0, (double)record->waited->ios - (double)record->waited->untimed_ios);
	sample->waited.latency_ns = (double)record->waited->latency_ns;
	sample->waited.histogram = record->waited->latency_histogram;
	if (source->config->classes[class_id].goal_count && !record->waited->ios)
		read_stall(source, class_id, now_ns);
}

static double busiest_disk_share(const struct source *source)
{
	double most = 0, all = 0;

	for (size_t i = 0; i < source->storage->disk_count; i++) {
		most = fmax(most, source->disk_requests[i]);
		all += source->disk_requests[i];
		source->disk_requests[i] = 0;
	}
	return all > 0 && !source->on_wire ? most / all : 1;
}

void source_read(struct source *source, struct tree *tree, const struct limits_value *limits,
		 uint64_t now_ns, struct sample *sample)
{
	*sample = (struct sample){
		.now_ns = now_ns,
		.duration_ns = now_ns > source->read_ns ? now_ns - source->read_ns : 1,
		.is_partial = source->roster.has_grown,
		.classes = source->samples,
	};
	source->roster.has_grown = false;
	source->read_ns = now_ns;
	source->in_flight = false;
	source->period_ns = sample->duration_ns;

	for (size_t id = 0; id < source->config->class_count; id++) {
		if (class_applies(&source->config->classes[id], source->resource))
			read_class(source, id, is_limited(&limits[id]), now_ns);
	}
	sample->busiest_disk_share = busiest_disk_share(source);
	for (size_t id = 0; id < source->config->class_count; id++) {
		struct usage *usage = &source->samples[id].usage;

		usage->metered_ios =
			fmax(usage->metered_ios, usage->requests * sample->busiest_disk_share);
		if (source->on_wire || !source->records[id].on_wire)
			usage_add(&sample->total, usage);
	}
	if (tree && now_ns > source->members_read_ns) {
		source->root_share = read_members(source, tree, now_ns - source->members_read_ns);
		source->members_read_ns = now_ns;
	}
	if (!source->on_wire) {
		sample->root_latency_ns =
			source->root_share * source->samples[CLASS_OTHER].usage.latency_ns;
	} else if (source->on_disks.bytes > LOCAL_LOAD * sample->total.bytes) {
		sample->root_latency_ns = source->on_disks.latency_ns;
		sample->total.latency_ns += sample->root_latency_ns;
	}
}
