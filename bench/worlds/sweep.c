/*
 * Scores control in random worlds, beside no control and the best fixed setting of the same gate.
 *
 *     worlds SEED...          a line for each world and gate; bench/worlds/run names the columns
 *     worlds SEED GATE        that world's scenario
 *
 * With $WORLDS_CACHE, the runs that do not depend on control are kept in that folder.
 */
#include <ctype.h>
#include <err.h>
#include <math.h>

#include "base/memory.h"
#include "base/text.h"
#include "world.h"

#define BISECTIONS 7

/* A setting that leaves the neighbours less than this does not count as holding a goal. */
#define LEAST_KEPT 0.05

#define MAX_GOALS 2

struct outcome {
	double of_goal[MAX_GOALS]; /* each class's statistic over its goal */
	double bytes_per_second;   /* of the neighbours */
	double iops;
	double db_iops;
};

struct baselines {
	struct outcome open;
	double depth, tags, pace, packets; /* bytes a second at the best setting; 0 for none */
};

static double worst(const struct outcome *outcome)
{
	return fmax(outcome->of_goal[0], outcome->of_goal[1]);
}

static struct outcome run(const struct random_world *world, enum gate_kind gate,
			  const struct decision *fixed)
{
	AUTO_FREE char *text = world_text(world, gate);
	AUTO_SCENARIO struct scenario scenario = {};
	AUTO_JSON json_object *scores = NULL;
	struct outcome outcome = {};
	size_t goals;

	world_load(text, &scenario);
	scores = simulate(&scenario, fixed, NULL);
	goals = scenario.config->class_count - 1;
	for (size_t i = 0; i < goals; i++) {
		json_object *goal = json_element(json_element(scores, "classes", i), "goals", 0);

		outcome.of_goal[i] =
			json_number(goal, "measured_us") / json_number(goal, "goal_us");
	}
	outcome.db_iops = json_number(json_element(scores, "classes", 0), "iops");
	outcome.iops = json_number(json_element(scores, "classes", goals), "iops");
	outcome.bytes_per_second =
		json_number(json_element(scores, "classes", goals), "bytes_per_second");
	return outcome;
}

/* The neighbours' throughput at the widest depth that holds the goals. */
static double best_depth(const struct random_world *world, uint32_t request_bytes, double least)
{
	struct decision fixed = { .unit = OPENING_DEPTH,
				  .request_bytes = request_bytes,
				  .leader_class_id = 1 };
	double low = least - 1, high = 257, best = 0;

	while (high > fmax(low + 1, 1.1 * low)) {
		struct outcome outcome;

		fixed.opening = clamp(round(sqrt(fmax(1, low) * high)), low + 1, high - 1);
		outcome = run(world, GATE_DEPTH, &fixed);
		best = worst(&outcome) <= 1 ? fmax(best, outcome.bytes_per_second) : best;
		*(worst(&outcome) <= 1 ? &low : &high) = fixed.opening;
	}
	return best;
}

/* The same for a rate, which is counted as control would count it. */
static double best_rate(const struct random_world *world, enum gate_kind gate,
			uint32_t request_bytes, const struct outcome *open)
{
	double bytes = round(open->bytes_per_second / open->iops), best = 0;
	double pieces = request_bytes ? bytes / request_bytes : 1;
	double low = 0, high = 1.2 * pieces * fmax(open->iops, world->iops),
	       db_iops = open->db_iops;
	struct decision fixed = {
		.unit = gate == GATE_PACE ? OPENING_IOCOST : OPENING_IOPS,
		.disk_share = 1,
		.request_bytes = request_bytes,
		.priced_bytes = gate == GATE_PACE && bytes > 4096 ? (uint32_t)(bytes / pieces) : 0,
		.crowd = world->cgroups >= CROWD_CGROUPS ? world->cgroups : 0,
		.smooth = gate == GATE_PACKETS,
		.leader_cost = 4096 * pieces / bytes,
		.leader_class_id = 1,
	};

	for (int i = 0; i < BISECTIONS; i++) {
		double iops = (low + high) / 2;
		struct outcome outcome;

		fixed.leader_iops = fixed.leader_cost * db_iops;
		fixed.opening = iops + fixed.leader_iops;
		outcome = run(world, gate, &fixed);
		best = worst(&outcome) <= 1 ? fmax(best, outcome.bytes_per_second) : best;
		*(worst(&outcome) <= 1 ? &low : &high) = iops;
		db_iops = fmax(db_iops, outcome.db_iops);
	}
	return best;
}

static struct baselines find_baselines(const struct random_world *world)
{
	struct baselines found = { .open = run(world, GATE_OBSERVE, NULL) };
	double open = found.open.bytes_per_second;
	uint32_t cut_bytes = open / found.open.iops > 200e3 ? 65536 : 0;

	if (worst(&found.open) <= 1)
		return (struct baselines){ found.open, open, open, open, open };
	found.packets = best_rate(world, GATE_PACKETS, 0, &found.open);
	found.pace = best_rate(world, GATE_PACE, 0, &found.open);
	found.depth = best_depth(world, 0, 1);
	found.tags = found.depth > 0 ? best_depth(world, 0, 4) : 0;
	if (cut_bytes) {
		found.pace = fmax(found.pace, best_rate(world, GATE_PACE, cut_bytes, &found.open));
		found.depth = fmax(found.depth, best_depth(world, cut_bytes, 1));
	}
	return found;
}

static struct baselines baselines_of(const struct random_world *world)
{
	const char *folder = getenv("WORLDS_CACHE");
	AUTO_FREE char *path = folder ? must_format("%s/%u", folder, world->seed) : NULL;
	AUTO_FCLOSE FILE *cache = path ? fopen(path, "a+e") : NULL;
	struct baselines found;

	if (cache && fread(&found, sizeof(found), 1, cache) == 1)
		return found;
	found = find_baselines(world);
	if (cache)
		fwrite(&found, sizeof(found), 1, cache);
	return found;
}

/* A class is worse off than its goal and than with no control, or others pay for next to nothing.
 */
static bool is_harm(const struct outcome *with, const struct outcome *without)
{
	bool has_gained = false;

	for (size_t i = 0; i < MAX_GOALS; i++) {
		if (with->of_goal[i] > 1.2 * fmax(1, without->of_goal[i]))
			return true;
		has_gained |=
			without->of_goal[i] > 1 && without->of_goal[i] > 1.1 * with->of_goal[i];
	}
	return !has_gained && with->bytes_per_second < 0.8 * without->bytes_per_second;
}

static void score(const struct random_world *world, enum gate_kind gate, const struct outcome *open,
		  double best)
{
	struct outcome outcome;

	if (getenv("GATES") && !text_has_word(getenv("GATES"), gate_name(gate)))
		return;
	outcome = run(world, gate, NULL);
	best = best >= LEAST_KEPT * open->bytes_per_second ? best : 0;
	printf("%u %s %s %.0f %.3f %.3f %.3f %.3f %s\n", world->seed, gate_name(gate), world->label,
	       world->iops, worst(open), worst(&outcome),
	       outcome.bytes_per_second / open->bytes_per_second, best / open->bytes_per_second,
	       is_harm(&outcome, open) ? "harm" : "-");
	fflush(stdout);
}

int main(int argc, char **argv)
{
	const char *most_iops = getenv("MOST_IOPS");
	struct random_world world;

	if (argc == 3 && !isdigit(argv[2][0])) {
		int gate = text_choose(argv[2], gate_name, "gate", "");
		AUTO_FREE char *text = NULL;

		if (gate < 0)
			errx(2, "there is no gate %s", argv[2]);
		world_make((unsigned int)strtoul(argv[1], NULL, 10), &world);
		text = world_text(&world, (enum gate_kind)gate);
		return fputs(text, stdout) < 0;
	}
	for (int i = 1; i < argc; i++) {
		struct baselines best;

		world_make((unsigned int)strtoul(argv[i], NULL, 10), &world);
		if (most_iops && world.iops > strtod(most_iops, NULL))
			continue;
		best = baselines_of(&world);
		score(&world, GATE_DEPTH, &best.open, fmax(best.depth, best.pace));
		score(&world, GATE_PACE, &best.open,
		      world.cgroups ? fmax(best.depth, best.pace) : best.pace);
		score(&world, GATE_AUTO, &best.open, fmax(best.tags, best.pace));
		score(&world, GATE_PACKETS, &best.open, best.packets);
	}
	return 0;
}
