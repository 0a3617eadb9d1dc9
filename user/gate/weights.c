/*
 * Turns the classes' shares into cgroup weights. A weight counts only against its siblings', so an
 * ancestor weighs what its members weigh together, and is served first if any of them is.
 */
#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/memory.h"
#include "gate/gate.h"

#define DEFAULT_WEIGHT 100

/* Shares waver from period to period; a weight follows only when it is off by this much. */
#define WORTH_REWRITING 0.1

/*
 * A freeze starts all cgroups at once, and with equal weights io.cost then releases theirs together
 * for good. So the weights of a crowd are spread by this part either way, and take turns.
 */
#define SPREAD 0.3
#define TURN_NS (5 * NSEC_PER_SEC)

struct node {
	double share;
	double heaviest_child; /* of those that are weighed by their shares */
	bool served_first;
};

/* Multiples of the golden ratio fall evenly, however many there are. */
double weight_spread(size_t index, size_t count, uint64_t now_ns)
{
	uint64_t turn = now_ns / TURN_NS;

	if (count < CROWD_CGROUPS)
		return 1;
	return 1 + SPREAD * (2 * fmod((double)(index + turn) * (sqrt(5) - 1) / 2, 1) - 1);
}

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
	uint64_t now_ns = clock_ns();
	size_t busy = 0, place = 0;

	for (size_t i = 1; i < tree->count; i++) {
		const struct member *member = &tree->members[i];
		bool served_first = site->limits[member->class_id].served_first;

		nodes[i].served_first = served_first && scheme->served_first > 0;
		if (iops_of(member) > 0 || (served_first && !member->has_children))
			nodes[i].share = own_weight(member, scheme->file);
		busy += nodes[i].share > 0;
		class_weights[member->class_id] += nodes[i].share;
	}
	for (size_t i = 1; i < tree->count; i++) {
		size_t id = tree->members[i].class_id;

		nodes[i].share = ratio(nodes[i].share, class_weights[id]) *
				 (double)site->limits[id].share_iops;
		if (nodes[i].share > 0 && scheme->is_spread && !site->limits[id].served_first)
			nodes[i].share *= weight_spread(place++, busy, now_ns);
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

			/* A weight goes by a device's number, which an NVMe path lacks. */
			if (site->storage->devices[d].has_requests)
				err = site_set(site, &setting, value);
		}
	}
	return err;
}
