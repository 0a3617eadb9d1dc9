#include "measure/initiators.h"

#include <bpf/bpf.h>
#include <math.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

/* Above any closeness of a pattern. */
#define BY_LIMIT 1000

/* An initiator is remembered this long, so that its next connection starts under its limits. */
#define LINGER_NS (60 * NSEC_PER_SEC)

/* A neighbour's requests count as at most this many times slower than the disks' or a goal's. */
#define CREDIBLE_SLOWNESS 8

char *initiator_label(const struct initiator *initiator)
{
	if (initiator->name[0] && !initiator->is_server)
		return text_printable(initiator->name);
	return must_strdup(address_show(&initiator->address).text);
}

/* On a client, a pattern may name either end. */
int initiator_closeness(const struct initiator *initiator, const char *pattern)
{
	int match = initiator_pattern_match(pattern, &initiator->address, initiator->name);

	return match || !initiator->is_server
		       ? match
		       : initiator_pattern_match(pattern, &initiator->own_address, "");
}

static int closeness(const struct class_config *class, const struct initiator *initiator)
{
	int best = 0;

	for (size_t i = 0; i < class->initiators.count; i++) {
		int match = initiator_closeness(initiator, class->initiators.items[i]);

		best = match > best ? match : best;
	}
	if (best && class->origin == ORIGIN_LIMIT)
		return best + BY_LIMIT;
	return class->origin == (initiator->writes_heavily ? ORIGIN_WRITERS : ORIGIN_READERS)
		       ? 1
		       : best;
}

size_t initiator_class_id(const struct initiator *initiator, const struct config *config,
			  const struct resource_config *resource)
{
	size_t class_id = CLASS_OTHER;
	int best = 0;

	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];
		int match = class_applies(class, resource) ? closeness(class, initiator) : 0;

		if (match > best) {
			best = match;
			class_id = id;
		}
	}
	return class_id;
}

static void classify(struct initiator_table *initiators, struct initiator *initiator)
{
	AUTO_FREE char *label = initiator_label(initiator);
	struct initiator_value value = { .resource_id = initiators->resource_id };

	initiator->class_id =
		initiator_class_id(initiator, initiators->config, initiators->resource);
	initiators->has_changed = true;
	text_set(value.name, sizeof(value.name), "%s", label);
	value.class_id = (__u32)initiator->class_id;
	value.goal_ns = class_tightest_goal_ns(&initiators->config->classes[initiator->class_id]);
	value.sync_goal_ns = class_sync_goal_ns(&initiators->config->classes[initiator->class_id]);
	if (bpf_map_update_elem(initiators->net_probe->initiators_fd, &initiator->id, &value,
				BPF_ANY))
		log_line("warning: there is no room to follow the initiator %s", label);
}

void initiators_classify(struct initiator_table *initiators)
{
	for (size_t i = 0; i < initiators->count; i++)
		classify(initiators, &initiators->items[i]);
}

void initiators_begin_update(struct initiator_table *initiators)
{
	for (size_t i = 0; i < initiators->count; i++) {
		initiators->items[i].connections = 0;
		strings_free(&initiators->items[i].volumes);
		initiators->items[i].volumes = (struct strings){};
	}
}

static struct initiator *find(const struct initiator_table *initiators,
			      const struct session *session)
{
	for (size_t i = 0; i < initiators->count; i++) {
		struct initiator *initiator = &initiators->items[i];

		if (IN6_ARE_ADDR_EQUAL(&initiator->address, &session->socket.remote.address) &&
		    initiator->protocol == session->export->protocol &&
		    strcmp(initiator->name, session->name) == 0)
			return initiator;
	}
	return NULL;
}

struct initiator *initiators_find_or_add(struct initiator_table *initiators,
					 const struct session *session, const struct volume *volume,
					 uint64_t now_ns)
{
	struct initiator *initiator = find(initiators, session);
	char *label = storage_label(&volume->storage, volume->path);

	if (!initiator) {
		initiator = APPEND(initiators->items, initiators->count);
		initiator->id = ++initiators->net_probe->last_id;
		initiator->protocol = session->export->protocol;
		initiator->is_server = session->export->is_client;
		initiator->address = session->socket.remote.address;
		initiator->own_address = session->socket.local.address;
		initiator->joined_ns = now_ns;
		initiators->has_grown = true;
		text_set(initiator->name, sizeof(initiator->name), "%s", session->name);
		classify(initiators, initiator);
	}
	initiator->seen_ns = now_ns;
	if (*label && !strings_contain(&initiator->volumes, label))
		*APPEND(initiator->volumes.items, initiator->volumes.count) = label;
	else
		free(label);
	return initiator;
}

static void dismiss(const struct initiator_table *initiators, struct initiator *initiator)
{
	bpf_map_delete_elem(initiators->net_probe->initiators_fd, &initiator->id);
	for (enum io_kind kind = 0; kind < WIRE_KINDS; kind++)
		bpf_map_delete_elem(initiators->net_probe->stats_fd,
				    &(struct initiator_stats_key){ initiator->id, kind });
	bpf_map_delete_elem(initiators->net_probe->commits_fd,
			    &(struct initiator_stats_key){ initiator->id, IO_COMMIT });
	strings_free(&initiator->volumes);
	recent_free(&initiator->recent);
}

void initiators_end_update(struct initiator_table *initiators, uint64_t now_ns)
{
	size_t kept = 0;

	for (size_t i = 0; i < initiators->count; i++) {
		if (now_ns - initiators->items[i].seen_ns < LINGER_NS)
			initiators->items[kept++] = initiators->items[i];
		else
			dismiss(initiators, &initiators->items[i]);
	}
	initiators->count = kept;
}

static void read_initiator(const struct initiator_table *initiators, struct initiator *initiator)
{
	for (enum io_kind kind = 0; kind < WIRE_KINDS; kind++) {
		struct initiator_stats_key key = { initiator->id, kind };

		if (bpf_map_lookup_elem(initiators->net_probe->stats_fd, &key,
					&initiator->period[kind]) == 0)
			stats_advance(&initiator->totals[kind], &initiator->period[kind]);
	}
	if (bpf_map_lookup_elem(initiators->net_probe->commits_fd,
				&(struct initiator_stats_key){ initiator->id, IO_COMMIT },
				&initiator->commits) == 0)
		stats_advance(&initiator->commit_totals, &initiator->commits);
}

static void sort_out_writers(struct initiator_table *initiators, uint64_t now_ns,
			     uint64_t duration_ns)
{
	double bytes_per_second = 0, active = 0;

	for (size_t i = 0; i < initiators->count; i++) {
		const struct stats_value *period = initiators->items[i].period;
		struct writer *writer = &initiators->items[i].writer;

		writer_observe(writer, (double)period[IO_READ].bytes,
			       (double)period[IO_WRITE].bytes, (double)period[IO_WRITE].latency_ns,
			       duration_ns);
		bytes_per_second += writer->read_bytes_per_second + writer->write_bytes_per_second;
		active += writer->read_bytes_per_second + writer->write_bytes_per_second >= 1;
	}
	for (size_t i = 0; i < initiators->count; i++) {
		struct initiator *initiator = &initiators->items[i];
		bool heavy = writer_is_heavy(&initiator->writer, ratio(bytes_per_second, active),
					     now_ns);

		if (heavy != initiator->writes_heavily) {
			initiator->writes_heavily = heavy;
			classify(initiators, initiator);
		}
	}
}

static bool was_held(const struct initiator *initiator)
{
	return initiator->period[IO_READ].wait_ns || initiator->period[IO_WRITE].wait_ns;
}

static double unheld_latency_ns(const struct initiator_table *initiators)
{
	struct stats_value sum = {};

	for (size_t i = 0; i < initiators->count; i++) {
		for (size_t kind = 0; kind < WIRE_KINDS && !was_held(&initiators->items[i]);
		     kind++) {
			sum.requests += initiators->items[i].period[kind].requests;
			sum.device_ns += initiators->items[i].period[kind].device_ns;
		}
	}
	return ratio((double)sum.device_ns, (double)sum.requests);
}

/*
 * Held packets fill TCP's windows, and later responses then wait in the socket, out of BPF's sight.
 * So time that neither the disks nor the other initiators account for is the gate's doing.
 */
static void reassign_socket_time(struct stats_value *period, double explained_ns)
{
	__u64 most_ns = (__u64)(explained_ns * (double)period->requests);

	if (period->device_ns > most_ns) {
		period->wait_ns += period->device_ns - most_ns;
		period->device_ns = most_ns;
	}
}

static bool has_goal(const struct initiator_table *initiators, const struct initiator *initiator)
{
	return initiators->config->classes[initiator->class_id].goal_count;
}

/*
 * A tenant that holds back a write's data makes its request look slow, and the gate would close on
 * everyone for that.
 */
static void doubt_slow_neighbours(struct initiator_table *initiators, double disk_latency_ns)
{
	struct stats_value sum = {};

	for (size_t i = 0; i < initiators->count; i++) {
		for (size_t kind = 0;
		     kind < WIRE_KINDS && has_goal(initiators, &initiators->items[i]); kind++) {
			sum.requests += initiators->items[i].period[kind].requests;
			sum.device_ns += initiators->items[i].period[kind].device_ns;
		}
	}
	if (sum.requests)
		initiators->goal_latency_ns = (double)sum.device_ns / (double)sum.requests;
	for (size_t i = 0; i < initiators->count && initiators->goal_latency_ns > 0; i++) {
		for (size_t kind = 0;
		     kind < WIRE_KINDS && !has_goal(initiators, &initiators->items[i]); kind++) {
			struct stats_value *period = &initiators->items[i].period[kind];

			period->device_ns = (__u64)fmin(
				(double)period->device_ns,
				CREDIBLE_SLOWNESS *
					fmax(disk_latency_ns, initiators->goal_latency_ns) *
					(double)period->requests);
		}
	}
}

void initiators_read(struct initiator_table *initiators, double disk_latency_ns, uint64_t now_ns,
		     uint64_t duration_ns)
{
	double explained_ns;

	for (size_t i = 0; i < initiators->count; i++)
		read_initiator(initiators, &initiators->items[i]);
	doubt_slow_neighbours(initiators, disk_latency_ns);
	explained_ns = fmax(disk_latency_ns, unheld_latency_ns(initiators));
	for (size_t i = 0; i < initiators->count; i++) {
		struct initiator *initiator = &initiators->items[i];

		for (enum io_kind kind = 0; kind < WIRE_KINDS; kind++) {
			if (explained_ns > 0 && was_held(initiator))
				reassign_socket_time(&initiator->period[kind], explained_ns);
			recent_add(&initiator->recent, kind, &initiator->period[kind], now_ns);
		}
		recent_add(&initiator->recent, IO_COMMIT, &initiator->commits, now_ns);
	}
	sort_out_writers(initiators, now_ns, duration_ns);
}

bool initiators_has(const struct initiator_table *initiators, size_t class_id)
{
	for (size_t i = 0; i < initiators->count; i++) {
		if (initiators->items[i].class_id == class_id)
			return true;
	}
	return false;
}

void initiators_sum(const struct initiator_table *initiators, size_t class_id,
		    struct stats_value *sums)
{
	for (size_t i = 0; i < initiators->count; i++) {
		for (size_t kind = 0;
		     kind < WIRE_KINDS && initiators->items[i].class_id == class_id; kind++)
			stats_add(&sums[kind], &initiators->items[i].period[kind]);
	}
}

void initiators_sum_commits(const struct initiator_table *initiators, size_t class_id,
			    struct stats_value *sum)
{
	for (size_t i = 0; i < initiators->count; i++) {
		if (initiators->items[i].class_id == class_id)
			stats_add(sum, &initiators->items[i].commits);
	}
}

static uint64_t oldest_among(const struct initiator_table *initiators, size_t class_id,
			     enum requests which, uint64_t now_ns)
{
	uint64_t oldest_ns = 0;

	for (size_t i = 0; i < initiators->count; i++) {
		const struct initiator *initiator = &initiators->items[i];
		uint64_t age_ns = initiator->class_id == class_id
					  ? net_probe_oldest_ns(initiators->net_probe,
								initiator->id, which, now_ns)
					  : 0;

		oldest_ns = age_ns > oldest_ns ? age_ns : oldest_ns;
	}
	return oldest_ns;
}

uint64_t initiators_oldest_ns(const struct initiator_table *initiators, size_t class_id,
			      uint64_t now_ns)
{
	bool only_reads = initiators->config->classes[class_id].origin == ORIGIN_READERS;

	return oldest_among(initiators, class_id, only_reads ? REQUESTS_READS : REQUESTS_ALL,
			    now_ns);
}

uint64_t initiators_oldest_commit_ns(const struct initiator_table *initiators, size_t class_id,
				     uint64_t now_ns)
{
	return oldest_among(initiators, class_id, REQUESTS_COMMITS, now_ns);
}

void initiators_free(struct initiator_table *initiators)
{
	for (size_t i = 0; i < initiators->count; i++)
		dismiss(initiators, &initiators->items[i]);
	free(initiators->items);
}
