/*
 * Simulated hosts on a real NATS server on loopback: hosts PORT COUNT. Each posts and listens once
 * in each period. The first hundred have the daemon's own transport, and give the costs; the very
 * first gets the lease, and a process of its own. One machine cannot run a thousand links, so the
 * rest are extras: each has a connection and the same traffic, but repeats one report and only
 * skims the digests. The figures come out as JSON.
 */
#include <netinet/in.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/privileges.h"
#include "base/random.h"
#include "base/text.h"
#include "cluster/nats.h"
#include "cluster/transport.h"
#include "config/cluster.h"

#define RESOURCE "array"
#define TRIALS 21
#define MAX_LINKS 100

/* Extras take their turns in groups, to save on sleeping. */
#define EXTRAS_PER_TURN 10
#define PATIENCE_NS (60 * NSEC_PER_SEC)

/* libnats delivers all of a process's messages on one thread. */
#define HOSTS_PER_PROCESS 25

/* In memory that all the processes share. */
struct host {
	atomic_ulong wish_iops, posted_ns;
	atomic_ulong heard_hosts, heard_iops, heard_ns;
	atomic_ulong messages, bytes;
	atomic_ulong cpu_ns; /* of its process, if it is the first there */
};

struct spent {
	double cpu_s, messages, bytes;
};

static struct host *hosts;
static size_t count, transport_count;
static uint16_t port;

static void give_up(const char *why)
{
	fprintf(stderr, "hosts: %s\n", why);
	exit(EXIT_FAILURE);
}

/* Every host is busy with a class of its own kind, and with `other`. */
static void add_demands(struct host_report *report, size_t number)
{
	struct class_load class_load = { .per_second = { 1234, 1234, 5054464, 2468e6, 617e6,
							 3085e6 },
					 .busy_hosts = 1,
					 .hungry_hosts = 1 };

	text_set(class_load.class, sizeof(class_load.class), "other");
	class_loads_add(&report->class_loads, &class_load);
	text_set(class_load.class, sizeof(class_load.class), number % 2 ? "db" : "batch");
	class_loads_add(&report->class_loads, &class_load);
}

static void sleep_until(uint64_t at_ns)
{
	struct timespec at = { (time_t)(at_ns / NSEC_PER_SEC), (long)(at_ns % NSEC_PER_SEC) };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL);
}

static struct transport *connect_host(size_t number)
{
	AUTO_FREE char *url = must_format("127.0.0.1:%u", port);
	AUTO_FREE char *name = must_format("host%zu", number);
	struct transport *transport = transport_open();
	struct config config AUTO_CONFIG;

	config_init(&config);
	if (config_add_resource(&config, RESOURCE, 1) ||
	    cluster_set(&config.cluster, CLUSTER_SERVER, url) ||
	    cluster_set(&config.cluster, CLUSTER_HOST, name) || nats_prepare(&config.cluster) ||
	    transport_follow(transport, &config))
		give_up(failure());
	return transport;
}

static void note_digest(struct host *host, unsigned long host_count, unsigned long opening_iops)
{
	if (opening_iops != host->heard_iops)
		host->heard_ns = clock_ns();
	host->heard_iops = opening_iops;
	host->heard_hosts = host_count;
}

static void run_period(struct transport *transport, size_t number)
{
	struct host *host = &hosts[number];
	struct transport_health health = transport_health(transport);
	struct host_report report = {
		.gate = GATE_DEPTH,
		.opening = { (double)host->wish_iops, 4e6, .host = "some", .class = "db" },
	};
	struct digest digest;

	if (transport_hear(transport, RESOURCE, &digest))
		note_digest(host, digest.hosts, (unsigned long)digest.opening.iops);
	if (report.opening.iops > 0 && !host->posted_ns)
		host->posted_ns = clock_ns();
	add_demands(&report, number);
	transport_post(transport, RESOURCE, &report, clock_ns() + NSEC_PER_SEC);
	host->messages = health.sent + health.received;
	host->bytes = health.sent_bytes + health.received_bytes;
}

/* The hosts' periods are spread over the round, and drift against each other as real ones do. */
static void start_process(size_t first, size_t end)
{
	struct random random = random_seeded(first);
	struct transport *links[HOSTS_PER_PROCESS];
	uint64_t next_ns = clock_ns();

	if (fork())
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	for (size_t number = first; number < end; number++)
		links[number - first] = connect_host(number);
	for (size_t number = first;; number = number + 1 < end ? number + 1 : first) {
		run_period(links[number - first], number);
		if (number == first)
			hosts[first].cpu_ns = (uint64_t)clock() * (NSEC_PER_SEC / CLOCKS_PER_SEC);
		next_ns += (uint64_t)((1 + 0.04 * random_uniform(&random)) * ROUND_NS /
				      (double)(end - first));
		sleep_until(next_ns);
	}
}

struct extra {
	int fd;
	char *message;
	char *sent_ms; /* its 13 digits there */
};

static struct extra connect_extra(size_t number)
{
	struct sockaddr_in address = { AF_INET, htons(port),
				       .sin_addr = { htonl(INADDR_LOOPBACK) } };
	struct host_report report = { .author = { LAST_ID - number, .sent_ms = 1000000000000 },
				      .gate = GATE_DEPTH };
	struct extra extra = { .fd = socket(AF_INET, SOCK_STREAM, 0) };
	AUTO_FREE char *text = NULL;

	text_set(report.author.host, sizeof(report.author.host), "host%zu", number);
	add_demands(&report, number);
	text = report_encode(&report);
	extra.message =
		must_format("PUB iopace." RESOURCE ".report %zu\r\n%s\r\n", strlen(text), text);
	extra.sent_ms = strstr(extra.message, "1000000000000");
	if (connect(extra.fd, (struct sockaddr *)&address, sizeof(address)) ||
	    dprintf(extra.fd,
		    "CONNECT {\"verbose\":false}\r\nSUB iopace." RESOURCE ".digest 1\r\n") < 0)
		give_up("an extra cannot connect");
	return extra;
}

static unsigned long last_number(const char *text, const char *key)
{
	unsigned long number = 0;

	while ((text = strstr(text, key)))
		number = strtoul(text += strlen(key), NULL, 10);
	return number;
}

static void run_extra(const struct extra *extra, struct host *host)
{
	static char heard[MAX_MESSAGE_BYTES];
	ssize_t length = recv(extra->fd, heard, sizeof(heard) - 1, MSG_DONTWAIT);

	heard[length > 0 ? length : 0] = '\0';
	if (strstr(heard, "PING\r\n"))
		dprintf(extra->fd, "PONG\r\n");
	if (last_number(heard, "\"hosts\":"))
		note_digest(host, last_number(heard, "\"hosts\":"),
			    last_number(heard, "\"opening\":{\"iops\":"));
	for (char *digit = extra->sent_ms + 12; ++*digit > '9'; digit--)
		*digit = '0';
	if (send(extra->fd, extra->message, strlen(extra->message), 0) < 0)
		give_up("an extra was cut off");
}

static void start_extras(void)
{
	size_t extra_count = count - transport_count;
	struct extra *extras;
	uint64_t next_ns;

	if (!extra_count || fork())
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	raise_descriptor_limit();
	extras = must_calloc(extra_count, sizeof(*extras));
	for (size_t i = 0; i < extra_count; i++)
		extras[i] = connect_extra(transport_count + i);
	next_ns = clock_ns();
	for (size_t i = 0;; i = (i + 1) % extra_count) {
		run_extra(&extras[i], &hosts[transport_count + i]);
		next_ns += ROUND_NS / extra_count;
		if (i % EXTRAS_PER_TURN == 0)
			sleep_until(next_ns);
	}
}

/* Returns when the last of that many hosts heard of them all, and of that opening. */
static uint64_t await(size_t wanted, unsigned long opening_iops)
{
	for (uint64_t start_ns = clock_ns(); clock_ns() - start_ns < PATIENCE_NS;) {
		uint64_t last_ns = 0;
		bool all_agree = true;

		sleep_until(clock_ns() + ROUND_NS);
		for (size_t i = 0; i < wanted; i++) {
			all_agree &= hosts[i].heard_hosts == wanted &&
				     hosts[i].heard_iops == opening_iops;
			last_ns = hosts[i].heard_ns > last_ns ? hosts[i].heard_ns : last_ns;
		}
		if (all_agree)
			return last_ns;
	}
	give_up("they do not agree");
	return 0;
}

/* From the period in which one host lowers the opening, to the one in which the last has it. */
static double time_to_agree_ms(size_t trial)
{
	struct host *host = &hosts[trial * transport_count / TRIALS];
	uint64_t agreed_ns;

	host->wish_iops = 0;
	host->posted_ns = 0;
	host->wish_iops = 10000 - trial;
	agreed_ns = await(count, host->wish_iops);
	return (double)(agreed_ns - host->posted_ns) / NSEC_PER_MSEC;
}

static struct spent spent_by(size_t first, size_t end)
{
	struct spent spent = {};

	for (size_t i = first; i < end; i++) {
		spent.cpu_s += seconds(hosts[i].cpu_ns);
		spent.messages += (double)hosts[i].messages;
		spent.bytes += (double)hosts[i].bytes;
	}
	return spent;
}

static void print_use(const char *key, struct spent from, struct spent to, double host_s)
{
	printf("\"%s\": {\"cpu_percent\": %.3f, \"messages_per_second\": %.1f, %s: %.0f}, ", key,
	       100 * (to.cpu_s - from.cpu_s) / host_s, (to.messages - from.messages) / host_s,
	       "\"bytes_per_second\"", (to.bytes - from.bytes) / host_s);
}

static int compare_times(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv)
{
	double times_ms[TRIALS], duration_s;
	struct spent holder, others;
	uint64_t start_ns;

	count = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
	hosts = mmap(NULL, count * sizeof(*hosts), PROT_READ | PROT_WRITE,
		     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (count < 2 || hosts == MAP_FAILED)
		give_up("usage: hosts PORT COUNT");
	port = (uint16_t)strtoul(argv[1], NULL, 10);
	transport_count = count < MAX_LINKS ? count : MAX_LINKS;
	start_process(0, 1);
	await(1, 0);
	for (size_t first = 1, end; first < transport_count; first = end) {
		end = first + HOSTS_PER_PROCESS < transport_count ? first + HOSTS_PER_PROCESS
								  : transport_count;
		start_process(first, end);
	}
	start_extras();
	await(count, 0);

	holder = spent_by(0, 1), others = spent_by(1, transport_count), start_ns = clock_ns();
	for (size_t trial = 0; trial < TRIALS; trial++)
		times_ms[trial] = time_to_agree_ms(trial);
	duration_s = seconds(clock_ns() - start_ns);
	qsort(times_ms, TRIALS, sizeof(*times_ms), compare_times);
	printf("{");
	print_use("host", others, spent_by(1, transport_count),
		  duration_s * (double)(transport_count - 1));
	print_use("holder", holder, spent_by(0, 1), duration_s);
	printf("\"median_ms\": %.0f, \"longest_ms\": %.0f}\n", times_ms[TRIALS / 2],
	       times_ms[TRIALS - 1]);
	return EXIT_SUCCESS;
}
