/*
 * The gate `cap`, and every class's `max`: io.max, or blkio's throttle on cgroup v1.
 *
 * The kernel limits each cgroup's reads and writes apart, so a class's limit is divided among those
 * flows by what they use. It goes on every layer of the storage: dm-crypt and RAID 5 hide the
 * cgroup from the disks, and a neighbour on another volume passes by the front.
 */
#include <errno.h>
#include <math.h>
#include <string.h>

#include "allocate/shares.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gate/gate.h"
#include "gate/nowait.h"

/* The kernel releases each slice's allowance at once. */
#define SLICE_NS (100 * NSEC_PER_MSEC)

/* Each write restarts the slice, which can let one more burst through. */
#define WORTH_REWRITING 0.06

/*
 * What a cgroup has spent ahead in its slice is carried over to a new limit as a debt. On 6.1, a
 * debt above the new slice's allowance wraps around and lifts the limit, and is then paid back with
 * a stall of seconds. So a limit falls late in its slice, which starts at each write, and in steps.
 */
#define LATE_FROM_NS (SLICE_NS * 7 / 10)
#define LATE_UNTIL_NS (SLICE_NS * 9 / 10)
#define DEEPEST_FALL 0.35

#define HUNGRY_USE 0.8

/* A flow gets this part of an even split at least, so that it can show that it wants more. */
#define LEAST_SHARE 0.2

/* The kernel lets go of what a lifted limit held within a few jiffies, from a worker. */
#define RELEASE_NS (50 * NSEC_PER_MSEC)

/* Others' limits seldom change, and finding them takes a walk of all cgroups. */
#define FOREIGN_CAPS_AGE_NS (2 * NSEC_PER_SEC)

/* io.max refuses 1. */
#define LOWEST_LIMIT 2

static const struct {
	enum direction direction;
	enum rate_unit unit;
	const char *v2_key;
	const char *v1_file;
} knobs[] = {
	{ DIRECTION_READ, RATE_BYTES, "rbps=", "blkio.throttle.read_bps_device" },
	{ DIRECTION_WRITE, RATE_BYTES, "wbps=", "blkio.throttle.write_bps_device" },
	{ DIRECTION_READ, RATE_IOPS, "riops=", "blkio.throttle.read_iops_device" },
	{ DIRECTION_WRITE, RATE_IOPS, "wiops=", "blkio.throttle.write_iops_device" },
};

/* Of one member's cap, in one round. */
struct change {
	bool any;
	bool falls;
	bool done;
};

static int cap_check(const struct site *site)
{
	const struct tree *tree = site->tree;

	if (site->hierarchy->v1 && !file_exists(site->hierarchy->root, knobs[0].v1_file))
		return fail(-ENOTSUP, "the kernel has no blkio throttle");
	for (size_t i = 1; i < tree->count; i++) {
		const char *folder = tree->members[i].folder;

		if (file_exists(folder, "io.stat") && !file_exists(folder, "io.max"))
			return fail(-ENOTSUP, "the kernel has no io.max");
	}
	return 0;
}

static bool can_be_capped(const struct site *site, size_t index)
{
	return index > 0 && !site->tree->members[index].delegates;
}

static struct member *member_in(const struct site *site, size_t index, size_t class_id)
{
	struct member *member = &site->tree->members[index];

	return member->class_id == class_id && can_be_capped(site, index) ? member : NULL;
}

static struct member *capped_in(const struct site *site, size_t index, size_t class_id)
{
	struct member *member = member_in(site, index, class_id);

	return member && !member->written.is_spared ? member : NULL;
}

/* An idle flow is given the whole limit, and is counted in from the period in which it wakes. */
static void divide(const struct site *site, size_t class_id, double limit, enum rate_unit unit,
		   struct change *changes)
{
	size_t flows = site->tree->count * DIRECTIONS, busy = 0;
	AUTO_FREE struct claim *claims = must_calloc(flows, sizeof(*claims));
	struct claim *claim = claims;

	for (size_t flow = 0; flow < flows; flow++) {
		const struct member *member = capped_in(site, flow / DIRECTIONS, class_id);
		double used = member ? member->used[flow % DIRECTIONS][unit] : 0;

		if (used > 0)
			claims[busy++] = (struct claim){
				.demand = used < HUNGRY_USE * member->written.cap[flow % DIRECTIONS]
										 [unit]
						  ? used
						  : INFINITY,
				.weight = 1,
				.max = INFINITY,
			};
	}
	for (size_t i = 0; i < busy; i++)
		claims[i].min = LEAST_SHARE * limit / (double)busy;
	share_out(limit, claims, busy);

	for (size_t flow = 0; flow < flows; flow++) {
		struct member *member = capped_in(site, flow / DIRECTIONS, class_id);
		double *cap = member ? &member->written.cap[flow % DIRECTIONS][unit] : NULL;
		double share;

		if (!member)
			continue;
		share = member->used[flow % DIRECTIONS][unit] > 0 ? round(claim++->limit) : limit;
		if (share != limit && fabs(share - *cap) <= WORTH_REWRITING * *cap)
			continue;
		if (limit > 0)
			share = fmax(fmax(share, LOWEST_LIMIT), round(DEEPEST_FALL * *cap));
		changes[flow / DIRECTIONS].any |= share != *cap;
		changes[flow / DIRECTIONS].falls |=
			share > 0 && share < *cap && member->used[flow % DIRECTIONS][unit] > 0;
		*cap = share;
	}
}

/* The administrator's limit stands where it is the lower. 0 is none. */
static double lower_of(double cap, const char *theirs)
{
	double their_cap = theirs ? (double)strtoull(theirs, NULL, 10) : 0;

	return cap > 0 && (their_cap == 0 || cap < their_cap) ? cap : their_cap;
}

/* On cgroup v2, one file has all the knobs. */
static size_t file_count(const struct site *site)
{
	return site->hierarchy->v1 ? ARRAY_SIZE(knobs) : 1;
}

static struct setting cap_setting(const struct site *site, const char *folder, const char *device,
				  size_t file)
{
	if (site->hierarchy->v1)
		return (struct setting){ SETTING_DEVICE_LINE, folder, knobs[file].v1_file, device,
					 "0" };
	return (struct setting){ SETTING_DEVICE_LINE, folder, "io.max", device,
				 "rbps=max wbps=max riops=max wiops=max" };
}

static int write_v2(const struct site *site, const struct member *member, const char *device)
{
	struct setting setting = cap_setting(site, member->folder, device, 0);
	AUTO_FREE char *original = journal_original(site->journal, &setting);
	char value[160] = "";

	for (size_t i = 0; original && i < ARRAY_SIZE(knobs); i++) {
		const char *theirs = strstr(original, knobs[i].v2_key);
		double cap = lower_of(member->written.cap[knobs[i].direction][knobs[i].unit],
				      theirs ? theirs + strlen(knobs[i].v2_key) : NULL);

		text_append(value, sizeof(value), "%s%s", i ? " " : "", knobs[i].v2_key);
		if (cap > 0)
			text_append(value, sizeof(value), "%.0f", cap);
		else
			text_append(value, sizeof(value), "max");
	}
	return original ? site_set(site, &setting, value) : 0;
}

static int write_v1(const struct site *site, const struct member *member, const char *device)
{
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(knobs); i++) {
		struct setting setting = cap_setting(site, member->folder, device, i);
		AUTO_FREE char *original = journal_original(site->journal, &setting);
		AUTO_FREE char *value = must_format(
			"%.0f",
			lower_of(member->written.cap[knobs[i].direction][knobs[i].unit], original));

		err = site_set(site, &setting, value);
	}
	return err;
}

/* A host has many cgroups in `other`; those that have never used this resource are left alone. */
static bool is_concerned(const struct member *member)
{
	__u64 ios = 0;

	for (size_t i = 0; i < DIRECTIONS; i++)
		ios += member->counted.disks[i].ios + member->counted.front[i].ios;
	return member->class_id != CLASS_OTHER || ios;
}

static bool needs_cap(const struct member *member)
{
	const double *cap = member->written.cap[DIRECTION_READ];

	return (cap[RATE_IOPS] > 0 || cap[RATE_BYTES] > 0) && is_concerned(member);
}

/* Writes the caps whose moment has come. Returns how many are left, or a negative errno. */
static int write_due(const struct site *site, struct change *changes, bool overdue)
{
	int left = 0, err = 0;

	for (size_t i = 0; !err && i < site->tree->count; i++) {
		struct member *member = &site->tree->members[i];
		uint64_t phase_ns = (clock_ns() - member->written.cap_ns) % SLICE_NS;

		if (changes[i].done || !needs_cap(member))
			continue;
		if (changes[i].falls && !overdue &&
		    (phase_ns < LATE_FROM_NS || phase_ns >= LATE_UNTIL_NS)) {
			left++;
			continue;
		}
		for (size_t d = 0; !err && d < site->storage->count; d++)
			err = (site->hierarchy->v1 ? write_v1 : write_v2)(
				site, member, site->storage->devices[d].number_text);
		if (changes[i].any)
			member->written.cap_ns = clock_ns();
		member->written.is_capped = true;
		changes[i].done = true;
	}
	return err ? err : left;
}

static bool has_limit(const struct site *site, size_t class_id)
{
	const struct limits_value *limits = &site->limits[class_id];

	return limits->enforced &&
	       (limits->max_iops || limits->max_bytes_per_second ||
		limits->queued_bytes_per_second) &&
	       !(class_id == CLASS_OTHER && site->spares_other);
}

bool gate_caps(const struct site *site, size_t class_id)
{
	if (!has_limit(site, class_id))
		return false;
	for (size_t i = 0; i < site->tree->count; i++) {
		if (member_in(site, i, class_id))
			return true;
	}
	return false;
}

static bool has_foreign_cap(const struct site *site, const char *folder)
{
	for (size_t i = 0; i < site->storage->count * file_count(site); i++) {
		const struct device *device = &site->storage->devices[i / file_count(site)];
		struct setting setting =
			cap_setting(site, folder, device->number_text, i % file_count(site));
		AUTO_FREE char *original = journal_original(site->journal, &setting);

		if (original && strpbrk(original, "123456789"))
			return true;
	}
	return false;
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than a path is long */
static bool has_foreign_cap_below(const struct site *site, const char *folder)
{
	AUTO_CLOSEDIR DIR *children = opendir(folder);

	for (const struct dirent *entry; (entry = folder_next(children));) {
		AUTO_FREE char *child = NULL;

		if (entry->d_type != DT_DIR)
			continue;
		child = must_format("%s/%s", folder, entry->d_name);

		/* Siblings have the io controller, or lack it, together. */
		if (!file_exists(child, cap_setting(site, child, NULL, 0).name))
			return false;
		if (has_foreign_cap(site, child) || has_foreign_cap_below(site, child))
			return true;
	}
	return false;
}

void caps_find_foreign(const struct site *site)
{
	uint64_t now_ns = clock_ns();

	for (size_t i = 0; i < site->tree->count; i++) {
		struct member *member = &site->tree->members[i];
		uint64_t read_ns = member->written.foreign_cap_read_ns;

		if (read_ns && now_ns - read_ns < FOREIGN_CAPS_AGE_NS)
			continue;
		member->written.foreign_cap_read_ns = now_ns;
		member->written.has_foreign_cap =
			(i > 0 && site->tree->members[member->parent].written.has_foreign_cap) ||
			has_foreign_cap(site, member->folder) ||
			(!member->has_children && has_foreign_cap_below(site, member->folder));
	}
}

static bool wants_cap(const struct site *site, size_t index)
{
	return can_be_capped(site, index) && has_limit(site, site->tree->members[index].class_id);
}

bool caps_are_wanted(const struct site *site, bool holds)
{
	uint64_t now_ns = clock_ns();

	for (size_t i = 0; i < site->tree->count; i++) {
		if (wants_cap(site, i) &&
		    (!holds || nowait_allows_cap_in_hold(&site->tree->members[i], now_ns)))
			return true;
	}
	return false;
}

bool gate_is_pending(const struct site *site)
{
	for (size_t i = 0; i < site->tree->count; i++) {
		const struct member *member = &site->tree->members[i];

		if (wants_cap(site, i) && is_concerned(member) && !member->written.is_capped)
			return true;
	}
	return false;
}

static int lift(const struct site *site, const struct member *member)
{
	int err = 0;

	for (size_t i = 0; !err && i < site->storage->count * file_count(site); i++) {
		const struct device *device = &site->storage->devices[i / file_count(site)];
		struct setting setting = cap_setting(site, member->folder, device->number_text,
						     i % file_count(site));

		err = journal_unset(site->journal, &setting);
	}
	return err;
}

int caps_lift(const struct site *site, bool holds)
{
	uint64_t now_ns = clock_ns();
	bool must_wait = false;
	int err = 0;

	for (size_t i = 0; !err && i < site->tree->count; i++) {
		struct member *member = &site->tree->members[i];
		bool is_wanted = wants_cap(site, i);

		member->written.limited_ns = is_wanted ? member->written.limited_ns ?: now_ns : 0;
		member->written.is_spared = is_wanted && nowait_spares(member, holds, now_ns);
		if (is_wanted && !member->written.is_spared && needs_cap(member))
			continue;
		memset(member->written.cap, 0, sizeof(member->written.cap));
		if (!member->written.is_capped)
			continue;
		must_wait |= nowait_is_sender(member, now_ns);
		err = lift(site, member);
		member->written.is_capped = err != 0;
	}
	if (must_wait)
		usleep(RELEASE_NS / NSEC_PER_USEC);
	return err;
}

int caps_apply(const struct site *site)
{
	AUTO_FREE struct change *changes = must_calloc(site->tree->count, sizeof(*changes));
	uint64_t deadline_ns = clock_ns() + 2 * SLICE_NS;
	int left;

	for (size_t id = 0; id < site->class_count; id++) {
		const struct limits_value *limits = &site->limits[id];

		if (!gate_caps(site, id))
			continue;
		divide(site, id, (double)limits->max_iops, RATE_IOPS, changes);
		divide(site, id,
		       (double)(limits->max_bytes_per_second ?: limits->queued_bytes_per_second),
		       RATE_BYTES, changes);
	}
	while ((left = write_due(site, changes, clock_ns() > deadline_ns)) > 0)
		usleep((LATE_UNTIL_NS - LATE_FROM_NS) / 4 / NSEC_PER_USEC);
	return left;
}

const struct gate cap_gate = {
	.kind = GATE_CAP,
	.needs = "a kernel with CONFIG_BLK_DEV_THROTTLING",
	.traits.rate = {
		.unit = OPENING_IOPS,
		.least = LOWEST_LIMIT,
		.resolution = WORTH_REWRITING,
		.settle_ns = SLICE_NS,
		.window_ns = 5 * SLICE_NS / 2,
	},
	.traits.keeps_size = true,
	.check = cap_check,
};
