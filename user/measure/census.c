#include "measure/census.h"

#include <bpf/bpf.h>

#include "base/log.h"

/* These entries count nothing. BPF copies one when its cgroup first has I/O on a resource. */
static void publish(const struct census *census, const struct probe *probe, struct tree *tree)
{
	AUTO_FREE size_t *class_ids = tree_classify(tree, census->config, NULL);
	struct member_key key = { .resource_id = RESOURCE_ANY };
	const struct tree *old = &census->tree;
	int err = 0;

	for (size_t i = 0; i < old->count; i++) {
		key.cgroup_id = old->members[i].cgroup_id;
		if (!tree_find(tree, key.cgroup_id))
			bpf_map_delete_elem(probe->members_fd, &key);
	}
	for (size_t i = 0; i < tree->count; i++) {
		struct member *member = &tree->members[i];
		const struct member *before = tree_find(old, member->cgroup_id);

		key.cgroup_id = member->cgroup_id;
		member->counted.class_id = class_ids[i];
		member->counted.goal_ns =
			class_tightest_goal_ns(&census->config->classes[class_ids[i]]);
		member->counted.sync_goal_ns =
			class_sync_goal_ns(&census->config->classes[class_ids[i]]);
		member->is_in_map =
			(before && before->is_in_map && before->counted.class_id == class_ids[i]) ||
			bpf_map_update_elem(probe->members_fd, &key, &member->counted, BPF_ANY) ==
				0;
		if (!member->is_in_map)
			err = fail_errno("cannot follow the cgroup %s", member->folder);
	}
	if (err)
		log_line("warning: %s", failure());
	probe_reclassify(probe);
}

void census_update(struct census *census, const struct probe *probe)
{
	struct tree tree;

	if (census->is_current)
		return;
	tree_scan(census->hierarchy, census->config, &tree);
	if (probe)
		publish(census, probe, &tree);
	tree_free(&census->tree);
	census->tree = tree;
	census->is_current = probe;
}
