#include "measure/members.h"

#include <bpf/bpf.h>
#include <math.h>
#include <string.h>

#include "base/log.h"

/* io.max works in slices of 100 ms, so a rate takes a few of them to show. */
#define MEMBER_MEMORY_NS (300 * NSEC_PER_MSEC)
#define TRICKLE_IOPS 0.1

/* A member is busy with this part of an even split. */
#define BUSY_PART 0.2

void members_drop(const struct probe *probe, uint32_t resource_id, uint64_t cgroup_id)
{
	bpf_map_delete_elem(probe->members_fd, &(struct member_key){ cgroup_id, resource_id });
}

/* An entry that BPF has made has counted the member's first I/O already. */
static bool is_made_by_bpf(const struct probe *probe, const struct member_key *key,
			   const struct member_value *wanted)
{
	struct member_value found;

	return bpf_map_lookup_elem(probe->members_fd, key, &found) == 0 &&
	       found.class_id == wanted->class_id && found.goal_ns == wanted->goal_ns &&
	       found.sync_goal_ns == wanted->sync_goal_ns;
}

int members_set(const struct probe *probe, uint32_t resource_id, const struct slots *slots,
		const struct tree *old, struct tree *tree)
{
	int err = 0;

	for (size_t i = 0; i < old->count; i++) {
		if (!tree_find(tree, old->members[i].cgroup_id))
			members_drop(probe, resource_id, old->members[i].cgroup_id);
	}
	for (size_t i = 0; i < tree->count; i++) {
		struct member *member = &tree->members[i];
		const struct member *before = tree_find(old, member->cgroup_id);
		struct member_key key = { member->cgroup_id, resource_id };
		size_t class_id = slots->class_ids[member->class_id];
		const struct class_config *class = &slots->view.classes[member->class_id];

		if (before) {
			member->counted = before->counted;
			member->written = before->written;
			member->is_in_map =
				before->is_in_map && before->counted.class_id == class_id &&
				before->counted.goal_ns == class_tightest_goal_ns(class) &&
				before->counted.sync_goal_ns == class_sync_goal_ns(class);
			memcpy(member->used, before->used, sizeof(member->used));
		}
		if (member->is_in_map)
			continue;
		member->counted.class_id = class_id;
		member->counted.goal_ns = class_tightest_goal_ns(class);
		member->counted.sync_goal_ns = class_sync_goal_ns(class);
		member->is_in_map =
			(member->is_newcomer && is_made_by_bpf(probe, &key, &member->counted)) ||
			bpf_map_update_elem(probe->members_fd, &key, &member->counted, BPF_ANY) ==
				0;
		if (!member->is_in_map)
			err = fail_errno("cannot follow the cgroup %s", member->folder);
	}
	probe_reclassify(probe);
	return err;
}

void members_ask(const struct probe *probe, uint32_t resource_id, const struct tree *tree,
		 size_t first)
{
	struct readout *readout = probe->readout;
	__u32 count = 0;

	for (; count < READOUT_ENTRIES && first + count < tree->count; count++)
		readout->member_keys[count] =
			(struct member_key){ tree->members[first + count].cgroup_id, resource_id };
	readout->member_count = count;
}

/* A total falls when a bio that it had counted is refused. The sender's retry makes up for that. */
static __u64 rise(__u64 *total, __u64 before)
{
	if ((__s64)(*total - before) < 0)
		*total = before;
	return *total - before;
}

static struct traffic since(struct traffic *now, struct traffic before)
{
	return (struct traffic){ rise(&now->ios, before.ios), rise(&now->bytes, before.bytes) };
}

/* Returns whether it woke. */
static bool read_member(struct member *member, struct member_value *now, double duration_s,
			double weight)
{
	bool woke = false;

	for (size_t direction = 0; direction < DIRECTIONS; direction++) {
		struct traffic disks =
			since(&now->disks[direction], member->counted.disks[direction]);
		struct traffic front =
			since(&now->front[direction], member->counted.front[direction]);
		bool on_front = (double)front.bytes > FRONT_SHARE * (double)disks.bytes;
		double ios = (double)(on_front ? front : disks).ios;
		double bytes = (double)(on_front ? front : disks).bytes;
		double *used = member->used[direction];

		woke |= ios > 0 && used[RATE_IOPS] == 0;
		used[RATE_IOPS] += (ios / duration_s - used[RATE_IOPS]) * weight;
		used[RATE_BYTES] += (bytes / duration_s - used[RATE_BYTES]) * weight;
		if (used[RATE_IOPS] < TRICKLE_IOPS)
			used[RATE_IOPS] = used[RATE_BYTES] = 0;
	}
	member->counted = *now;
	return woke;
}

bool members_read(const struct probe *probe, uint32_t resource_id, struct tree *tree,
		  uint64_t duration_ns)
{
	double weight = 1 - exp(-(double)duration_ns / (double)MEMBER_MEMORY_NS);
	struct readout *readout = probe->readout;
	bool woke = false;

	for (size_t i = 0; i < tree->count; i++) {
		size_t at = i % READOUT_ENTRIES;

		if (i && !at) {
			members_ask(probe, resource_id, tree, i);
			probe_readout(probe);
		}
		if (readout->has_member[at])
			woke |= read_member(&tree->members[i], &readout->members[at],
					    seconds(duration_ns), weight);
	}
	return woke;
}

static double iops_of(const struct member *member)
{
	return member->used[DIRECTION_READ][RATE_IOPS] + member->used[DIRECTION_WRITE][RATE_IOPS];
}

double members_root_share(const struct tree *tree)
{
	double other_iops = 0;

	for (size_t i = 0; i < tree->count; i++)
		other_iops +=
			tree->members[i].class_id == CLASS_OTHER ? iops_of(&tree->members[i]) : 0;
	return tree->count ? ratio(iops_of(tree->members), other_iops) : 0;
}

double members_other_bytes(const struct tree *tree)
{
	double sum = 0;

	for (size_t i = 1; i < tree->count; i++) {
		const struct member *member = &tree->members[i];

		if (member->class_id == CLASS_OTHER)
			sum += member->used[DIRECTION_READ][RATE_BYTES] +
			       member->used[DIRECTION_WRITE][RATE_BYTES];
	}
	return sum;
}

size_t members_busy(const struct tree *tree)
{
	double all_iops = 0;
	size_t count = 0;

	for (size_t i = 0; i < tree->count; i++)
		all_iops += iops_of(&tree->members[i]);
	for (size_t i = 0; i < tree->count; i++)
		count += iops_of(&tree->members[i]) * (double)tree->count > BUSY_PART * all_iops;
	return count;
}
