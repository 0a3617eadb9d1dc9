/*
 * Holds queue depths on a disk, as a gate does but with no controller in the way.
 *
 *   hold_depth_test DISK JOURNAL_FOLDER STEP...
 *
 * A step is a depth, "pace", "recover", a shell command after "!", or "safe", which fails unless
 * tags are. It ends as SIGKILL would, without undoing anything: the depth 0 does that.
 */
#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "gate/gate.h"
#include "journal/recovery.h"

int main(int argc, char **argv)
{
	struct hierarchy hierarchy = {};
	struct limits_value limits = { .enforced = true };
	struct storage storage = {};
	struct member root = {};
	struct tree tree = { .members = &root, .count = 1 };
	struct journal journal = { .folder = argv[2] };
	struct site site = { &hierarchy, &storage, &tree, &journal, &limits, .class_count = 1 };
	int err;

	if (!getenv("IOPACE_VM")) {
		fputs("this runs only under tools/vm\n", stderr);
		return EXIT_FAILURE;
	}
	err = hierarchy_find(&hierarchy) ?: storage_find(argv[1], &storage);
	root.folder = hierarchy.root;
	for (int i = 3; err >= 0 && i < argc; i++) {
		if (strcmp(argv[i], "safe") == 0) {
			err = depth_by_tags_is_safe(&site) ? 0 : fail(-1, "tags are not safe");
		} else if (strcmp(argv[i], "recover") == 0) {
			err = journal_open_gates(journal.folder);
		} else if (strcmp(argv[i], "pace") == 0) {
			limits.disk_pace_iops = 1000;
			err = gate_apply(&pace_gate, &site);
			limits.disk_pace_iops = 0;
		} else if (argv[i][0] == '!') {
			/* NOLINTNEXTLINE(cert-env33-c) */
			err = system(argv[i] + 1) ? fail(-1, "%s failed", argv[i]) : 0;
		} else {
			limits.disk_depth_requests = (__u32)strtoul(argv[i], NULL, 10);
			err = gate_apply(&depth_gate, &site);
		}
	}
	if (err < 0)
		log_line("%s", failure());
	_exit(err < 0);
}
