#include "daemon/daemon.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "daemon/follow.h"
#include "daemon/manual.h"
#include "daemon/network.h"
#include "daemon/order.h"
#include "daemon/report.h"
#include "daemon/socket.h"
#include "daemon/trace.h"

#define TIMER_ACCURACY_US 1000

/* A broken goal ends a period early, but not before it has something to show. */
#define SHORTEST_PERIOD_SHARE 4

struct ticker {
	struct daemon *daemon;
	struct resource *resource;
	sd_event_source *timer;
	bool asleep;
};

struct daemon {
	struct config *config;
	struct instance *instance;
	struct hierarchy hierarchy;
	struct resource *resources;
	struct ticker *tickers;
	size_t resource_count;
	size_t device_count;
	sd_event *loop;
	struct probe probe;
	struct follower follower;
	struct network network;
	struct server server;
	struct trace trace;
};

static void schedule(struct ticker *ticker, uint64_t at_ns)
{
	ticker->asleep = false;
	sd_event_source_set_time(ticker->timer, at_ns / NSEC_PER_USEC);
	sd_event_source_set_enabled(ticker->timer, SD_EVENT_ONESHOT);
}

static int on_tick(sd_event_source *timer, uint64_t due_us, void *context)
{
	struct ticker *ticker = context;
	struct resource *resource = ticker->resource;
	const struct probe *probe = &ticker->daemon->probe;
	uint32_t id = resource->source.resource_id;
	uint64_t now_ns = clock_ns();
	const struct governor *governor = &resource->governor;

	(void)timer, (void)due_us;

	/* Set before the step, so that I/O which the step does not see ends the sleep. */
	if (resource->state == STATE_IDLE)
		probe_set_alarm(probe, id, WAKE_ON_IO);
	ticker->asleep = resource->state == STATE_IDLE;
	resource_step(resource, now_ns);
	trace_period(&ticker->daemon->trace, resource);
	if (ticker->asleep && resource_can_sleep(resource))
		return 0;

	probe_set_alarm(probe, id,
			governor->leader || governor->suspicious ? WAKE_NEVER
								 : WAKE_ON_BROKEN_GOAL);
	schedule(ticker, now_ns + resource->settings->period_ns);
	return 0;
}

static void rouse(struct ticker *ticker)
{
	struct resource *resource = ticker->resource;

	if (ticker->asleep)
		resource_wake(resource, clock_ns());
	schedule(ticker,
		 resource->source.read_ns + resource->settings->period_ns / SHORTEST_PERIOD_SHARE);
}

static void on_wake(void *context, uint32_t resource_id)
{
	struct daemon *daemon = context;

	if (resource_id < daemon->resource_count)
		rouse(&daemon->tickers[resource_id]);
}

static int on_wakeups(sd_event_source *source, int fd, uint32_t events, void *probe)
{
	(void)source, (void)fd, (void)events;
	probe_drain(probe);
	return 0;
}

static void on_cgroups_changed(void *context)
{
	struct daemon *daemon = context;

	for (size_t i = 0; i < daemon->resource_count; i++) {
		daemon->resources[i].tree_is_stale = true;
		if (daemon->tickers[i].asleep)
			rouse(&daemon->tickers[i]);
	}
}

static json_object *set_limit(struct daemon *daemon, json_object *request)
{
	struct order order = {
		.who = json_text(request, "who") ?: "",
		.limit = json_text(request, "limit") ?: "",
	};
	json_object *reply;

	if (order_carry_out(&order, daemon->config, &daemon->hierarchy, &daemon->network))
		return NULL;
	follower_refresh(&daemon->follower);
	for (size_t i = 0; i < daemon->resource_count && order.class_id; i++) {
		resource_class_changed(&daemon->resources[i], order.class_id);
		rouse(&daemon->tickers[i]);
	}
	reply = json_object_new_object();
	json_put_text(reply, "note", order.note);
	return reply;
}

static json_object *answer(void *context, json_object *request, bool from_root)
{
	const char *command = json_text(request, "command") ?: "";
	struct daemon *daemon = context;

	if (strcmp(command, "status") == 0)
		return report_status(daemon->resources, daemon->resource_count, &daemon->probe,
				     clock_ns());
	if (strcmp(command, "limit") != 0)
		fail(-EINVAL, "the daemon does not know this request");
	else if (!from_root)
		fail(-EPERM, "limit needs root privileges; run it with sudo");
	else
		return set_limit(daemon, request);
	return NULL;
}

static int check_overlap(const struct resource *resource, const struct resource *earlier)
{
	if (!storage_overlaps(&resource->storage, &earlier->storage))
		return 0;
	return fail(-EINVAL,
		    "resources %s and %s are both on %s; keep one, which covers the whole of it",
		    earlier->settings->name, resource->settings->name,
		    storage_shared_disk(&resource->storage, &earlier->storage) ?: "one NFS server");
}

static int find_devices(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	int err = 0;

	daemon->resources = must_calloc(config->resource_count, sizeof(*daemon->resources));
	daemon->tickers = must_calloc(config->resource_count, sizeof(*daemon->tickers));
	for (size_t i = 0; !err && i < config->resource_count; i++) {
		err = resource_init(&daemon->resources[daemon->resource_count++], config, i);
		daemon->device_count += daemon->resources[i].storage.count;
		for (size_t j = 0; !err && j < i; j++)
			err = check_overlap(&daemon->resources[i], &daemon->resources[j]);
	}
	return err;
}

int require_root(const char *purpose)
{
	return geteuid() ? fail(-EPERM, "%s needs root privileges; run it with sudo", purpose) : 0;
}

/* From here on a signal is taken in by the loop, which undoes the settings before it ends. */
static int make_loop(struct daemon *daemon)
{
	static const int endings[] = { SIGINT, SIGTERM, SIGQUIT, SIGHUP };
	size_t count = ARRAY_SIZE(endings);
	struct sigaction hang_up;
	int err = sd_event_new(&daemon->loop);
	sigset_t blocked;

	/* Under nohup, the last one stays ignored. */
	if (sigaction(SIGHUP, NULL, &hang_up) == 0 && hang_up.sa_handler == SIG_IGN)
		count--;
	sigemptyset(&blocked);
	for (size_t i = 0; i < count; i++)
		sigaddset(&blocked, endings[i]);
	sigaddset(&blocked, SIGPIPE);
	sigaddset(&blocked, SIGXFSZ);
	sigprocmask(SIG_BLOCK, &blocked, NULL);
	for (size_t i = 0; err >= 0 && i < count; i++)
		err = sd_event_add_signal(daemon->loop, NULL, endings[i], NULL, NULL);
	return err < 0 ? fail(err, "cannot make the event loop: %s", strerror(-err)) : 0;
}

static int choose_gates(struct daemon *daemon)
{
	int err = hierarchy_find(&daemon->hierarchy);
	struct exports exports;

	exports_find(&exports);
	for (size_t i = 0; !err && i < daemon->resource_count; i++) {
		struct resource *resource = &daemon->resources[i];
		size_t gated =
			resource->settings->gate == GATE_OBSERVE ? 0 : resource->storage.disk_count;

		for (size_t j = 0; !err && j < gated; j++)
			err = instance_claim_disk(daemon->instance, &resource->storage.devices[j]);
		err = err ? err
			  : resource_choose_gate(resource, &daemon->hierarchy, &exports,
						 daemon->instance->journal_folder);
	}
	exports_free(&exports);
	return err;
}

/* Everything that can be refused comes before the first change to the host. */
static int prepare(struct daemon *daemon)
{
	int err = require_root("throttling"), restored;

	umask(022);
	err = err ? err : make_loop(daemon);
	restored = err ? err : instance_take(daemon->instance);
	if (restored < 0)
		return restored;
	if (restored)
		log_line("put back %d settings that the last daemon left", restored);

	daemon->probe = (struct probe){ .on_wake = on_wake, .context = daemon };
	err = choose_gates(daemon);
	return err ? err : probe_attach(&daemon->probe, daemon->config, daemon->device_count);
}

static int start_ticker(struct daemon *daemon, size_t index)
{
	struct ticker *ticker = &daemon->tickers[index];
	int err;

	*ticker = (struct ticker){ .daemon = daemon, .resource = &daemon->resources[index] };
	err = sd_event_add_time_relative(daemon->loop, &ticker->timer, CLOCK_MONOTONIC,
					 ticker->resource->settings->period_ns / NSEC_PER_USEC,
					 TIMER_ACCURACY_US, on_tick, ticker);
	if (err < 0)
		return fail(err, "cannot make a timer: %s", strerror(-err));
	return resource_start(ticker->resource, &daemon->probe, clock_ns());
}

static int serve(struct daemon *daemon)
{
	const struct instance *instance = daemon->instance;
	int err;

	if (instance_make_pin_folder(instance) || probe_pin(&daemon->probe, instance->pin_folder))
		log_line("warning: %s; to have them pinned, mount bpf at /sys/fs/bpf", failure());
	warn_of_absent_classes(&daemon->hierarchy, daemon->config);

	daemon->follower = (struct follower){
		.config = daemon->config,
		.hierarchy = &daemon->hierarchy,
		.on_change = on_cgroups_changed,
		.context = daemon,
		.journal = { .folder = instance->journal_folder },
	};
	for (size_t i = 0; i < daemon->resource_count; i++)
		daemon->follower.gates_disks |= !daemon->resources[i].prefers_packets;
	err = follower_start(&daemon->follower, daemon->loop);
	for (size_t i = 0; !err && i < daemon->resource_count; i++)
		err = start_ticker(daemon, i);

	daemon->network = (struct network){
		.resources = daemon->resources,
		.resource_count = daemon->resource_count,
		.probe = &daemon->probe,
		.instance = instance,
		.loop = daemon->loop,
	};
	err = err ? err : network_start(&daemon->network);

	daemon->server = (struct server){ .answer = answer, .context = daemon };
	err = err ? err : server_start(&daemon->server, daemon->loop, instance->socket_path);
	if (err)
		return err;

	/* A page fault could wait on the very disk that is being throttled. */
	mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
	err = sd_event_add_io(daemon->loop, NULL, probe_wake_fd(&daemon->probe), EPOLLIN,
			      on_wakeups, &daemon->probe);
	err = err < 0 ? err : sd_event_loop(daemon->loop);
	return err < 0 ? fail(err, "the event loop failed: %s", strerror(-err)) : 0;
}

static int tear_down(struct daemon *daemon)
{
	int err;

	server_stop(&daemon->server);
	err = network_stop(&daemon->network);
	for (size_t i = daemon->resource_count; i--;) {
		sd_event_source_disable_unref(daemon->tickers[i].timer);
		err = resource_free(&daemon->resources[i]) ?: err;
	}
	err = follower_stop(&daemon->follower) ?: err;
	if (err)
		log_line("%s; run \"%s reset\"", failure(),
			 instance_command(daemon->instance->name));
	trace_close(&daemon->trace);
	sd_event_unref(daemon->loop);
	wire_free(&daemon->network.wire);
	probe_detach(&daemon->probe);
	free(daemon->hierarchy.root);
	free(daemon->tickers);
	free(daemon->resources);
	return err;
}

enum exit_status daemon_run(struct config *config, struct instance *instance,
			    const char *trace_path)
{
	struct daemon daemon = { .config = config, .instance = instance };
	enum exit_status status = EXIT_DONE;

	manual_reserve(config);
	if (find_devices(&daemon))
		status = EXIT_USAGE;
	if (!status && prepare(&daemon))
		status = EXIT_FAILED;
	if (!status && trace_open(&daemon.trace, trace_path, clock_ns()))
		status = EXIT_USAGE;
	if (!status && serve(&daemon))
		status = EXIT_FAILED;
	if (status)
		log_line("%s", failure());

	if (tear_down(&daemon))
		return EXIT_FAILED;
	if (!status)
		log_line("stopped; its changes are undone");
	return status;
}
