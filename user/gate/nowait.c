#include "gate/nowait.h"

#include <errno.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"

/* A job that pauses for less than this is taken to go on as it did. */
#define MEMORY_NS (60 * NSEC_PER_SEC)

/* Long enough for a sender to fill its queue, and show whether the disk refuses any of it. */
#define PROBATION_NS (200 * NSEC_PER_MSEC)

/* A member is idle after this long. A low cap can keep a busy one's I/Os many seconds apart. */
#define IDLE_AFTER_NS (30 * NSEC_PER_SEC)

/* Of a disk's tags, the part that is taken to be free for what a lifted cap lets go at once. */
#define FREE_TAGS_SHARE 0.5

static bool is_within(uint64_t event_ns, uint64_t span_ns, uint64_t now_ns)
{
	return event_ns && event_ns + span_ns > now_ns;
}

bool nowait_is_sender(const struct member *member, uint64_t now_ns)
{
	return is_within(member->counted.nowait.last_ns, MEMORY_NS, now_ns);
}

static bool is_busy(const struct member *member)
{
	return member->used[DIRECTION_READ][RATE_IOPS] > 0 ||
	       member->used[DIRECTION_WRITE][RATE_IOPS] > 0;
}

/* An idle member may wake with any engine. The gate slows it until it has shown which. */
bool nowait_allows_cap_in_hold(const struct member *member, uint64_t now_ns)
{
	return !nowait_is_sender(member, now_ns) &&
	       (is_busy(member) || is_within(member->written.busy_ns, IDLE_AFTER_NS, now_ns));
}

static bool has_tags_for(const struct storage *storage, double bios)
{
	for (size_t i = 0; i < storage->disk_count; i++) {
		uint64_t tags = file_number(storage->devices[i].folder, "queue/nr_requests");

		if (bios > FREE_TAGS_SHARE * (double)tags)
			return false;
	}
	return true;
}

int nowait_check_hold(const struct site *site)
{
	uint64_t now_ns = clock_ns();
	double held_bios = 0;

	for (size_t i = 0; i < site->tree->count; i++) {
		const struct member *member = &site->tree->members[i];

		if (!nowait_is_sender(member, now_ns))
			continue;
		if (member->written.has_foreign_cap)
			return fail(-ENOTSUP, "it would fail io_uring's I/O under the io.max of %s",
				    member->folder);
		if (!member->written.is_capped || member->written.is_disturbed)
			continue;
		held_bios += (double)member->counted.nowait.held_bios;
		if (!has_tags_for(site->storage, held_bios))
			return fail(-ENOTSUP,
				    "it would fail io_uring's deep queue under the limit of %s",
				    member->folder);
	}
	return 0;
}

static void warn_once(bool *has_warned, const struct member *member, const char *why)
{
	if (!*has_warned)
		log_line("warning: the limit of %s is not enforced %s", member->folder, why);
	*has_warned = true;
}

/* A job that was under way before its limit may not have been seen yet. */
static bool is_unknown(const struct member *member, uint64_t now_ns)
{
	return !member->written.is_capped && !is_busy(member) &&
	       is_within(member->written.limited_ns, PROBATION_NS, now_ns);
}

bool nowait_spares(struct member *member, bool holds, uint64_t now_ns)
{
	const struct nowait *seen = &member->counted.nowait;
	uint64_t calm_ns = member->written.calm_ns;

	if (!nowait_is_sender(member, now_ns))
		return holds ? !nowait_allows_cap_in_hold(member, now_ns)
			     : is_unknown(member, now_ns);
	if (holds)
		warn_once(&member->written.warned_of_hold, member,
			  "while the gate is closed: io.max would fail its io_uring I/O");
	if (holds || member->written.is_disturbed)
		return true;
	if (seen->refused_ns > calm_ns && is_within(seen->refused_ns, MEMORY_NS, now_ns)) {
		warn_once(&member->written.warned_of_refusal, member,
			  "while its io_uring I/O is too large or too deep for the disk: "
			  "io.max would fail it; the gates depth and pace can slow it");
		return true;
	}
	return !member->written.is_capped && (is_within(seen->since_ns, PROBATION_NS, now_ns) ||
					      is_within(calm_ns, PROBATION_NS, now_ns));
}

/* What was refused until calm_ns may be the gate's doing, and says nothing about the sender. */
void nowait_note_round(const struct site *site, bool disturbs)
{
	uint64_t now_ns = clock_ns();

	for (size_t i = 0; i < site->tree->count; i++) {
		struct member *member = &site->tree->members[i];

		if (member->written.is_disturbed)
			member->written.calm_ns = now_ns;
		member->written.is_disturbed = disturbs;
		if (is_busy(member))
			member->written.busy_ns = now_ns;
	}
}
