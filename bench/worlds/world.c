#include "world.h"

#include <err.h>
#include <string.h>
#include <sys/mman.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"

#define DURATION_S 600

/* Fast worlds take long to simulate, and differ from slow ones in little but scale. */
#define FAST_WORLDS 0.08

static double pick(struct random *dice, const double *values, size_t count)
{
	return values[(size_t)(random_uniform(dice) * (double)count)];
}

#define PICK(dice, ...)                                                                            \
	pick(dice, (double[]){ __VA_ARGS__ }, ARRAY_SIZE(((double[]){ __VA_ARGS__ })))

/* What a disk's neighbours send, and what it can bear. */
struct load {
	const char *options;
	double clients;	    /* that saturate it */
	double small_iops;  /* that it serves of the protected classes' requests */
	double goal_factor; /* on what a class gets alone, for a goal that may be within reach */
};

static double between(struct random *dice, double low, double high)
{
	return low * pow(high / low, random_uniform(dice));
}

static bool chance(struct random *dice, double probability)
{
	return random_uniform(dice) < probability;
}

static struct load make_queue(struct random *dice, struct random_world *world)
{
	double servers = world->iops > 3000 ? PICK(dice, 8, 32) : PICK(dice, 2, 4, 16);
	double service_us = servers / world->iops * 1e6;

	text_set(world->storage, sizeof(world->storage),
		 "servers = %.0f\nservice = %.0fus\nnoise = %.0f%%\n", servers, service_us,
		 PICK(dice, 0, 10, 30, 50));
	return (struct load){ "", servers * PICK(dice, 4, 8, 16), world->iops,
			      between(dice, 1.6, 4) };
}

static struct load make_ssd(struct random *dice, struct random_world *world)
{
	double dies = world->iops > 3000 ? 32 : PICK(dice, 2, 4, 8);
	bool is_large = chance(dice, 0.5);
	double program_us = fmin(6000, dies / world->iops * 1e6 / (is_large ? 2 : 1));

	world->iops = dies / program_us * 1e6 / (is_large ? 2 : 1);
	text_set(
		world->storage, sizeof(world->storage),
		"model = ssd\ndies = %.0f\nprogram = %.0fus\nread = %.0fus\nerase = %.0fus\nbuffer = %.0fMiB\n",
		dies, program_us, program_us / 6, program_us * PICK(dice, 5, 7), PICK(dice, 2, 8));
	return (struct load){ is_large ? "operation = write\nsize = 128KiB\n"
				       : "operation = write\nsize = 64KiB\n",
			      PICK(dice, 8, 24), dies / program_us * 1e6, between(dice, 8, 14) };
}

static struct load make_hdd(struct random *dice, struct random_world *world)
{
	double mb_s = PICK(dice, 16, 50, 150);
	bool streams = chance(dice, 0.7);

	world->iops = streams ? mb_s / 0.262 : 150;
	text_set(world->storage, sizeof(world->storage), "model = hdd\nthroughput = %.0fMB/s\n",
		 mb_s);
	return (struct load){ streams ? "pattern = sequential\nsize = 256KiB\n" : "",
			      streams ? PICK(dice, 4, 8) : 32, 100, between(dice, 1.6, 4) };
}

static struct load make_cloud(struct random *dice, struct random_world *world)
{
	text_set(
		world->storage, sizeof(world->storage),
		"model = cloud\niops = %.0f\nbucket = %.0fs\nthroughput = 1000MB/s\noutliers = %g%%\n",
		world->iops, PICK(dice, 1, 2, 5), PICK(dice, 0.05, 0.2));
	return (struct load){ chance(dice, 0.5) ? "" : "operation = write\nsize = 16KiB\n",
			      fmax(32, ceil(world->iops / 100)), world->iops,
			      between(dice, 1.6, 5) };
}

static struct load make_array(struct random *dice, struct random_world *world)
{
	double spindles = world->iops > 3000 ? 32 : PICK(dice, 4, 8, 16);

	text_set(world->storage, sizeof(world->storage),
		 "model = array\nspindles = %.0f\nspindle_time = %.0fus\nspread = %g\n", spindles,
		 spindles / world->iops / 0.75 * 1e6, PICK(dice, 0.3, 0.5));
	return (struct load){ "operation = write\n", spindles * 8, world->iops,
			      between(dice, 1.6, 4) };
}

static void make_events(struct random *dice, struct random_world *world)
{
	double kind = random_uniform(dice), at_s = round(between(dice, 20, 300));

	if (kind < 0.2) {
		text_set(world->events, sizeof(world->events),
			 "slowdown = %.0f at %.0fs\nslowdown = 1 at %.0fs\n", PICK(dice, 3, 5, 10),
			 at_s, at_s + PICK(dice, 1, 1, 3));
		text_append(world->label, sizeof(world->label), ",spell");
	} else if (kind < 0.4) {
		text_set(world->events, sizeof(world->events),
			 "slowdown = %g at %.0fs\nslowdown = 1 at %.0fs\n",
			 PICK(dice, 0.5, 1.3, 1.5), at_s, at_s + PICK(dice, 30, 120, 250));
		text_append(world->label, sizeof(world->label), ",change");
	}
}

static void make_neighbours(struct random *dice, const struct load *load,
			    struct random_world *world)
{
	double kind = random_uniform(dice);
	char *text = world->neighbours;
	size_t size = sizeof(world->neighbours);
	const char *name = kind < 0.5	 ? "heavy"
			   : kind < 0.65 ? "light"
			   : kind < 0.85 ? "bursty"
					 : "many";

	text_set(text, size, "[workload other]\n%s", load->options);
	if (kind < 0.5)
		text_append(text, size, "clients = %.0f at %.0fs\n", load->clients,
			    PICK(dice, 0, 5));
	else if (kind < 0.65)
		text_append(text, size, "clients = 4\nthink = %.0fus\n",
			    4e6 / (world->iops * between(dice, 0.05, 0.4)));
	else if (kind < 0.85)
		text_append(text, size,
			    "clients = %.0f\nburst = 100\nburst_length = %.0fs\nburst_gap = %.0fs\n"
			    "think = %.0fus\n",
			    ceil(load->clients / 100), PICK(dice, 5, 20), PICK(dice, 10, 40),
			    ceil(load->clients / 100) * 1e6 / (0.1 * world->iops));
	else
		world->cgroups = (size_t)PICK(dice, 8, 32);
	if (world->cgroups)
		text_append(text, size, "clients = %.0f\ncgroups = %zu\n", fmax(32, load->clients),
			    world->cgroups);
	text_append(world->label, sizeof(world->label), ",%s", name);
}

/* Gives its rate. Most arrive whatever the latency; some wait for each answer, as fio does. */
static double add_protected(struct random *dice, const char *name, double most_iops,
			    struct random_world *world)
{
	double iops = round(between(dice, 10, fmax(10, most_iops)));

	if (chance(dice, 0.7))
		text_append(world->protected, sizeof(world->protected),
			    "[workload %s]\nrate = %.0fiops\n", name, iops);
	else
		text_append(world->protected, sizeof(world->protected),
			    "[workload %s]\nclients = 2\nthink = %.0fus\n", name, 2e6 / iops);
	return iops;
}

static double alone_us(const struct random_world *world, const char *statistic)
{
	AUTO_FREE char *text = must_format(
		"[simulation]\nduration = 200s\n[storage]\n%s%s[resource disk]\ngate = observe\n"
		"[class db]\nlatency = %s=1s\n[class web]\n",
		world->storage, world->protected, statistic);
	AUTO_SCENARIO struct scenario scenario = {};
	AUTO_JSON json_object *scores = NULL;

	world_load(text, &scenario);
	scores = simulate(&scenario, NULL, NULL);
	return json_number(json_element(json_element(scores, "classes", 0), "goals", 0),
			   "measured_us");
}

static void add_goal(struct random *dice, const char *name, double iops, double factor,
		     struct random_world *world)
{
	double kind = random_uniform(dice);
	const char *statistic = kind < 0.15		    ? "mean"
				: kind < 0.25		    ? "p95"
				: kind < 0.4 && iops >= 200 ? "p99.9"
							    : "p99";

	/* Only the tail of an SSD is many times what it is alone. */
	if (kind < 0.25 && factor > 5)
		factor /= 3.5;
	text_append(world->classes, sizeof(world->classes), "[class %s]\nlatency = %s=%.0fus\n",
		    name, statistic, factor * alone_us(world, statistic));
	text_append(world->label, sizeof(world->label), ",%s@%.0f", statistic, iops);
}

void world_make(unsigned int seed, struct random_world *world)
{
	static const struct {
		const char *name;
		struct load (*make)(struct random *dice, struct random_world *world);
	} disks[] = { { "queue", make_queue },
		      { "ssd", make_ssd },
		      { "hdd", make_hdd },
		      { "cloud", make_cloud },
		      { "array", make_array } };
	struct random random = random_seeded(seed), *dice = &random;
	bool has_web = chance(dice, 0.2), is_out_of_reach = chance(dice, 0.1);
	double db_iops, web_iops;
	struct load load;

	*world = (struct random_world){ .seed = seed };
	world->iops =
		chance(dice, FAST_WORLDS) ? between(dice, 3000, 50000) : between(dice, 100, 3000);
	text_set(world->label, sizeof(world->label), "%s", disks[seed % ARRAY_SIZE(disks)].name);
	load = disks[seed % ARRAY_SIZE(disks)].make(dice, world);
	make_neighbours(dice, &load, world);
	make_events(dice, world);
	db_iops = add_protected(dice, "db", 0.15 * load.small_iops, world);
	web_iops = has_web ? add_protected(dice, "web", 0.1 * load.small_iops, world) : 0;
	add_goal(dice, "db", db_iops, is_out_of_reach ? 0.7 : load.goal_factor, world);
	if (has_web)
		add_goal(dice, "web", web_iops, load.goal_factor * between(dice, 0.8, 2), world);
	if (is_out_of_reach)
		text_append(world->label, sizeof(world->label), ",low");
}

char *world_text(const struct random_world *world, enum gate_kind gate)
{
	return must_format(
		"[simulation]\nduration = %ds\nseed = %u\n[storage]\nbus = %s\n%s%s%s%s[resource disk]\ngate = %s\n%s",
		DURATION_S, world->seed, gate == GATE_AUTO ? "mq" : "scsi", world->storage,
		world->events, world->protected, world->neighbours, gate_name(gate),
		world->classes);
}

void world_load(const char *text, struct scenario *scenario)
{
	AUTO_CLOSE int fd = memfd_create("world", 0);
	AUTO_FREE char *path = must_format("/proc/self/fd/%d", fd);

	if (fd < 0 || dprintf(fd, "%s", text) < 0)
		err(2, "cannot write a scenario");
	if (scenario_load(path, NULL, scenario))
		errx(2, "%s, in:\n%s", failure(), text);
}
