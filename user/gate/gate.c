#include "gate/gate.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

/* The best first. */
static const struct gate *const gates[] = { &packets_gate, &delay_gate, &depth_gate,
					    &pace_gate,	   &cap_gate,	&observe_gate };

static bool is_candidate(const struct gate *gate, enum gate_kind wanted, const struct site *site)
{
	if (wanted != GATE_AUTO)
		return gate->kind == wanted;
	return gate->traits.passive || gate->traits.on_packets == site->prefers_packets;
}

static int check(const struct gate *gate, const struct site *site)
{
	if (!gate->traits.passive && !gate->traits.on_packets && !site->storage->count)
		return fail(-ENOTSUP, "an NFS mount has no block device");
	return gate->check(site);
}

int gate_choose(enum gate_kind wanted, const struct gate *failed, const struct site *site,
		const struct gate **gate, char *why, size_t why_size)
{
	text_set(why, why_size, "%s",
		 wanted == GATE_AUTO ? "the best that works here" : "asked for");
	for (size_t i = 0; i < ARRAY_SIZE(gates); i++) {
		const char *name = gate_name(gates[i]->kind);
		int err;

		if (failed && gates[i] == failed)
			text_append(why, why_size, "; %s failed", name);
		if (failed || !is_candidate(gates[i], wanted, site)) {
			failed = gates[i] == failed ? NULL : failed;
			continue;
		}
		err = check(gates[i], site);
		if (!err) {
			*gate = gates[i];
			return 0;
		}
		if (wanted != GATE_AUTO)
			return fail(err, "the gate %s cannot work: %s; try auto", name, failure());
		text_append(why, why_size, "; not %s: %s", name, failure());
	}
	return fail(-ENOTSUP, "no gate is left");
}

static int cap_request_size(const struct site *site, const struct device *disk)
{
	struct setting setting = { .folder = disk->folder, .name = "queue/max_sectors_kb" };
	uint64_t cap_kib = site->limits->disk_request_bytes >> 10;
	AUTO_FREE char *original = NULL;
	AUTO_FREE char *value = NULL;

	/* Multipath clones requests whole, and a path fails one that is over its limit. */
	if (!cap_kib || !site->limits->enforced || disk->multipath)
		return 0;
	original = journal_original(site->journal, &setting);
	if (!original || strtoull(original, NULL, 10) <= cap_kib)
		return 0;
	value = must_format("%" PRIu64, cap_kib);

	/* A disk with larger blocks than this refuses it, and is then gated without the cap. */
	return journal_set(site->journal, &setting, value) == -ENOSPC ? -ENOSPC : 0;
}

int gate_apply(const struct gate *gate, const struct site *site)
{
	AUTO_CLOSE int lock __attribute__((unused)) = journal_lock(site->journal);
	int err = journal_check_room(site->journal), swept;

	/* The size first: a gate that holds large requests back takes long to drain them. */
	for (size_t i = 0; !err && i < site->storage->disk_count; i++)
		err = cap_request_size(site, &site->storage->devices[i]);
	if (!err && gate->hold)
		err = gate->hold(site);
	err = err ? err : caps_apply(site);
	swept = journal_sweep(site->journal);

	/* A gate that cannot be moved must not stay closed. */
	if (!swept && err == -ENOSPC)
		swept = journal_sweep(site->journal);
	return swept ? swept : err;
}

int gate_set_member(const struct site *site, const struct setting *setting, const char *value)
{
	int err = journal_set(site->journal, setting, value);

	return err == -ENOENT || err == -ENODEV ? 0 : err;
}

void gate_enable_io(const struct hierarchy *hierarchy, const struct tree *tree,
		    struct journal *journal)
{
	journal_prune(journal);
	for (size_t i = 0; i < tree->count && !hierarchy->v1; i++) {
		const struct member *member = &tree->members[i];
		struct setting setting = {
			.kind = SETTING_CONTROLLER,
			.folder = member->folder,
			.name = "cgroup.subtree_control",
			.key = "io",
		};
		size_t known = journal->count;
		bool lacks_it = member->has_children && !member->delegates;
		int err = lacks_it ? journal_set(journal, &setting, "+") : 0;

		if (err && err != -ENOENT && journal->count > known)
			log_line("warning: cannot tell the cgroups in %s apart: %s", member->folder,
				 err == -EBUSY ? "it has processes of its own; move them to a child"
					       : failure());
	}
}
