/*
 * Turns the classes' shares into cgroup weights. A weight counts only against its siblings', so an
 * ancestor weighs what its members weigh together, and is served first if any of them is.
 */
#include <math.h>
#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "gate/gate.h"

#define DEFAULT_WEIGHT 100

/* Shares waver from period to period; a weight follows only when it is off by this much. */
#define WORTH_REWRITING 0.1

struct node {
	double share;
	double heaviest_child; /* of those that are weighed by their shares */
	bool served_first;
};

static double iops_of(const struct member *member)
{
	return member->used[DIRECTION_READ][RATE_IOPS] + member->used[DIRECTION_WRITE][RATE_IOPS];
}

/* The administrator's weight is the file's first line, "default N"; ours is a line per device. */
static double own_weight(const struct member *member, const char *file)
{
	AUTO_FREE char *content = file_attribute(member->folder, file);
	const char *number = content ? strchr(content, ' ') : NULL;
	double weight = number ? strtod(number, NULL) : 0;

	return weight > 0 ? weight : DEFAULT_WEIGHT;
}

/* Each class's share goes to its busy members, by the weights that the administrator gave them. */
static void weigh_members(const struct site *site, const struct weight_scheme *scheme,
			  struct node *nodes)
{
	AUTO_FREE double *class_weights = must_calloc(site->class_count, sizeof(double));
	const struct tree *tree = site->tree;

	for (size_t i = 1; i < tree->count; i++) {
		const struct member *member = &tree->members[i];
		bool served_first = site->limits[member->class_id].served_first;

		nodes[i].served_first = served_first && scheme->served_first > 0;
		if (iops_of(member) > 0 || (served_first && !member->has_children))
			nodes[i].share = own_weight(member, scheme->file);
		class_weights[member->class_id] += nodes[i].share;
	}
	for (size_t i = 1; i < tree->count; i++) {
		size_t id = tree->members[i].class_id;

		nodes[i].share = ratio(nodes[i].share, class_weights[id]) *
				 (double)site->limits[id].share_iops;
	}
}

static void weigh_ancestors(const struct tree *tree, struct node *nodes)
{
	for (size_t i = tree->count; i-- > 1;) {
		struct node *parent = &nodes[tree->members[i].parent];

		parent->share += nodes[i].share;
		parent->served_first |= nodes[i].served_first;
		if (!nodes[i].served_first)
			parent->heaviest_child = fmax(parent->heaviest_child, nodes[i].share);
	}
}

int weights_apply(const struct site *site, const struct weight_scheme *scheme)
{
	AUTO_FREE struct node *nodes = must_calloc(site->tree->count, sizeof(*nodes));
	int err = 0;

	weigh_members(site, scheme, nodes);
	weigh_ancestors(site->tree, nodes);
	for (size_t i = 1; i < site->tree->count; i++) {
		struct member *member = &site->tree->members[i];
		const struct node *parent = &nodes[member->parent];
		double part = ratio(nodes[i].share, parent->heaviest_child), weight;
		AUTO_FREE char *value = NULL;

		if (!nodes[i].served_first && nodes[i].share == 0)
			continue;
		if (nodes[i].served_first)
			weight = scheme->served_first;
		else
			weight = fmax(1, round(part * scheme->heaviest));
		if (part == 1 || fabs(weight - member->written.weight) >
					 WORTH_REWRITING * member->written.weight)
			member->written.weight = weight;
		value = must_format("%.0f", member->written.weight);
		for (size_t d = 0; !err && d < site->storage->disk_count; d++) {
			struct setting setting = { SETTING_DEVICE_LINE, member->folder,
						   scheme->file,
						   site->storage->devices[d].number_text,
						   "default" };

			err = gate_set_member(site, &setting, value);
		}
	}
	return err;
}
