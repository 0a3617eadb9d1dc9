/*
 * Simulated hosts on a real NATS server: hosts URL COUNT. Each has the daemon's own link, and posts
 * and listens once in each period. The first, which gets the lease, is a process of its own, so
 * that its cost stands apart. The figures come out as JSON.
 */
#include <math.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/link.h"
#include "cluster/nats.h"
#include "config/cluster.h"
#include "daemon/privileges.h"

#define RESOURCE "array"
#define TRIALS 21
#define PATIENCE_NS (60 * NSEC_PER_SEC)

struct host {
	struct link *link;
	struct host_report report;
	uint64_t hosts_heard;
	double opening_heard_iops;
};

struct crowd {
	struct host *hosts;
	size_t count;
	uint64_t round_ns; /* when the next one starts */
};

static void give_up(const char *why)
{
	fprintf(stderr, "hosts: %s\n", why);
	exit(EXIT_FAILURE);
}

/* Every host is busy with a class of its own kind, and with `other`. */
static void add_demands(struct host_report *report, size_t number)
{
	struct demand demand = { .per_second = { 1234, 1234, 5054464, 2468e6, 617e6, 3085e6 },
				 .busy_hosts = 1,
				 .hungry_hosts = 1 };

	text_set(demand.class, sizeof(demand.class), "other");
	demands_add(&report->demands, &demand);
	text_set(demand.class, sizeof(demand.class), number % 2 ? "db" : "batch");
	demands_add(&report->demands, &demand);
}

static struct crowd gather(const char *url, size_t first, size_t count)
{
	struct crowd crowd = { must_calloc(count, sizeof(struct host)), count, clock_ns() };

	for (size_t i = 0; i < count; i++) {
		AUTO_FREE char *name = must_format("host%zu", first + i);
		struct config config AUTO_CONFIG;

		config_init(&config);
		crowd.hosts[i].link = link_open();
		crowd.hosts[i].report.gate = GATE_DEPTH;
		add_demands(&crowd.hosts[i].report, first + i);
		if (config_add_resource(&config, RESOURCE, 1) ||
		    cluster_set(&config.cluster, CLUSTER_SERVER, url) ||
		    cluster_set(&config.cluster, CLUSTER_HOST, name) ||
		    nats_prepare(&config.cluster) || link_follow(crowd.hosts[i].link, &config))
			give_up(failure());
	}
	return crowd;
}

static void sleep_until(uint64_t at_ns)
{
	struct timespec at = { (time_t)(at_ns / NSEC_PER_SEC), (long)(at_ns % NSEC_PER_SEC) };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL);
}

/* The hosts' periods are spread over the round. Returns when the last change was heard. */
static uint64_t run_round(struct crowd *crowd)
{
	static struct digest digest;
	uint64_t changed_ns = 0;

	crowd->round_ns = (uint64_t)fmax((double)crowd->round_ns, (double)clock_ns());
	for (size_t i = 0; i < crowd->count; i++) {
		struct host *host = &crowd->hosts[i];
		bool hears;

		sleep_until(crowd->round_ns + i * ROUND_NS / crowd->count);
		hears = link_hear(host->link, RESOURCE, &digest);
		host->hosts_heard = hears ? digest.hosts : 0;
		if (hears && digest.opening.iops != host->opening_heard_iops) {
			host->opening_heard_iops = digest.opening.iops;
			changed_ns = clock_ns();
		}
		link_post(host->link, RESOURCE, &host->report, clock_ns() + NSEC_PER_SEC);
	}
	crowd->round_ns += ROUND_NS;
	return changed_ns;
}

/* Returns when the last host heard of that many hosts, and of that opening. */
static uint64_t await(struct crowd *crowd, size_t hosts, double opening_iops)
{
	for (uint64_t start_ns = clock_ns(); clock_ns() - start_ns < PATIENCE_NS;) {
		uint64_t changed_ns = run_round(crowd);
		bool all_agree = true;

		for (size_t i = 0; i < crowd->count; i++)
			all_agree &= crowd->hosts[i].hosts_heard == hosts &&
				     crowd->hosts[i].opening_heard_iops == opening_iops;
		if (all_agree)
			return changed_ns;
	}
	give_up("they do not agree");
	return 0;
}

/* From the period in which one host lowers the opening, to the one in which the last has it. */
static double time_to_agree_ms(struct crowd *crowd, size_t trial)
{
	size_t index = trial * crowd->count / TRIALS;
	struct common_opening *opening = &crowd->hosts[index].report.opening;
	uint64_t posted_ns = (uint64_t)fmax((double)crowd->round_ns, (double)clock_ns()) +
			     index * ROUND_NS / crowd->count;

	*opening = (struct common_opening){
		.iops = 10000 - (double)trial, .latency_ns = 4e6, .host = "some", .class = "db"
	};
	return (double)(await(crowd, crowd->count + 1, opening->iops) - posted_ns) / NSEC_PER_MSEC;
}

struct spent {
	double cpu_s, messages, bytes;
};

static struct spent use_of(const struct crowd *crowd)
{
	struct spent use = { .cpu_s = (double)clock() / CLOCKS_PER_SEC };

	for (size_t i = 0; i < crowd->count; i++) {
		struct link_health health = link_health(crowd->hosts[i].link);

		use.messages += (double)(health.sent + health.received);
		use.bytes += (double)(health.sent_bytes + health.received_bytes);
	}
	return use;
}

static void print_use(const char *key, struct spent from, struct spent to, double host_s)
{
	printf("\"%s\": {\"cpu_percent\": %.3f, \"messages_per_second\": %.1f, %s: %.0f}, ", key,
	       100 * (to.cpu_s - from.cpu_s) / host_s, (to.messages - from.messages) / host_s,
	       "\"bytes_per_second\"", (to.bytes - from.bytes) / host_s);
}

static void hold_lease(const char *url, volatile struct spent *use, pid_t parent)
{
	struct crowd crowd = gather(url, 0, 1);

	await(&crowd, 1, 0);
	while (getppid() == parent) {
		run_round(&crowd);
		*use = use_of(&crowd);
	}
	_exit(EXIT_SUCCESS);
}

static int compare_times(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv)
{
	volatile struct spent *holder = mmap(NULL, sizeof(*holder), PROT_READ | PROT_WRITE,
					     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	size_t count = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
	struct spent holder_before, before;
	pid_t parent = getpid(), child;
	double times_ms[TRIALS], duration_s;
	struct crowd crowd;
	uint64_t start_ns;

	if (count < 2 || holder == MAP_FAILED)
		give_up("usage: hosts URL COUNT");
	raise_descriptor_limit();
	child = fork();
	if (child == 0)
		hold_lease(argv[1], holder, parent);
	while (holder->messages == 0 && waitpid(child, NULL, WNOHANG) == 0)
		sleep_until(clock_ns() + ROUND_NS);
	crowd = gather(argv[1], 1, count - 1);
	await(&crowd, count, 0);

	holder_before = *holder, before = use_of(&crowd), start_ns = clock_ns();
	for (size_t trial = 0; trial < TRIALS; trial++)
		times_ms[trial] = time_to_agree_ms(&crowd, trial);
	duration_s = seconds(clock_ns() - start_ns);
	qsort(times_ms, TRIALS, sizeof(*times_ms), compare_times);
	printf("{");
	print_use("host", before, use_of(&crowd), duration_s * (double)crowd.count);
	print_use("holder", holder_before, *holder, duration_s);
	printf("\"median_ms\": %.0f, \"longest_ms\": %.0f}\n", times_ms[TRIALS / 2],
	       times_ms[TRIALS - 1]);
	fflush(stdout);
	kill(child, SIGKILL);
	_exit(EXIT_SUCCESS);
}
