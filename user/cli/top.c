/* `top`: the daemon's status, live; or without one, who loads each device. */
#include <errno.h>

#include "api/socket.h"
#include "base/clock.h"
#include "base/log.h"
#include "cli/command.h"
#include "inspect/standalone_top.h"
#include "view/screen.h"
#include "view/status.h"

/* A single frame without a daemon measures for at least this long. */
#define LEAST_SAMPLE_NS (1500 * NSEC_PER_MSEC)

struct top {
	const struct instance *instance;
	const struct storage *device; /* NULL if none was asked for */
	struct standalone_top standalone_top;
	json_object *status;
	struct graphs graphs;
};

static bool looks_on(const struct top *top)
{
	return top->standalone_top.started_ns;
}

static uint64_t next_second_ns(uint64_t now_ns)
{
	return (now_ns / NSEC_PER_SEC + 1) * NSEC_PER_SEC;
}

static void set_note(struct top *top, const char *note)
{
	json_object_put(top->status);
	top->status = json_object_new_object();
	json_put_text(top->status, "note", note);
}

static int start_looking(struct top *top)
{
	int err = require_root(top->device ? "ranking a device's cgroups"
					   : "no daemon is running, and ranking without one");

	err = err ? err : standalone_top_start(&top->standalone_top, top->device);
	if (err)
		standalone_top_stop(&top->standalone_top);
	else
		set_note(top, "Measuring...");
	return err;
}

/* It follows a daemon that comes or goes. */
static int update(struct top *top)
{
	AUTO_JSON json_object *request = socket_request("status");
	int err;

	json_object_put(top->status);
	top->status = NULL;
	err = top->device ? -ECONNREFUSED
			  : socket_ask(top->instance->socket_path, request, &top->status);
	if (err != -ECONNREFUSED) {
		standalone_top_stop(&top->standalone_top);
		return err;
	}
	if (!looks_on(top))
		return start_looking(top);
	top->status = standalone_top_read(&top->standalone_top, clock_ns());
	return 0;
}

static void print_once(struct top *top)
{
	AUTO_PAGE struct page page = { .width = terminal_width(stdout) };

	if (looks_on(top)) {
		usleep((useconds_t)((next_second_ns(clock_ns() + LEAST_SAMPLE_NS) - clock_ns()) /
				    NSEC_PER_USEC) +
		       1);
		json_object_put(top->status);
		top->status = standalone_top_read(&top->standalone_top, clock_ns());
	}
	status_put(top->status, NULL, &page);
	page_print(&page, stdout);
}

static void draw(const struct top *top, struct screen *screen)
{
	AUTO_PAGE struct page page = { .width = screen_width() };

	status_put(top->status, &top->graphs, &page);
	screen_show(screen,
		    looks_on(top) ? "iopace top: only looking; tables of the last 10 s"
				  : "iopace top: from the daemon; tables of the last 10 s",
		    &page);
}

static void follow(struct top *top, struct screen *screen)
{
	enum screen_event event = SCREEN_CHANGED;

	top->graphs.has_blocks = screen->has_unicode;
	while (event != SCREEN_QUIT) {
		uint64_t due_ns = next_second_ns(clock_ns());
		bool looked_on = looks_on(top);

		graphs_record(&top->graphs, top->status, due_ns / NSEC_PER_SEC);
		do {
			draw(top, screen);
			event = screen_wait(screen, due_ns);
		} while (event == SCREEN_CHANGED);
		if (event == SCREEN_TIME_IS_UP && update(top))
			set_note(top, failure());

		/* Attaching may have logged a warning. */
		if (looks_on(top) && !looked_on)
			screen_spoil();
	}
}

static enum exit_status show_top(const struct arguments *arguments, struct instance *instance)
{
	const char *device = arguments->options[OPTION_DEVICE];
	struct storage storage = {};
	struct top top = { .instance = instance, .device = device ? &storage : NULL };
	enum exit_status status = EXIT_DONE;
	struct screen screen;

	if (device && storage_find(device, &storage))
		return give_up(EXIT_USAGE);
	if (device && !storage.count) {
		fail(-ENOTBLK, "%s is an NFS mount, whose cgroups cannot be told apart; %s", device,
		     "run top on its server");
		return give_up(EXIT_USAGE);
	}
	if (update(&top)) {
		status = give_up(EXIT_FAILED);
	} else if (screen_open(&screen)) {
		follow(&top, &screen);
		screen_close(&screen);
	} else {
		print_once(&top);
	}
	graphs_free(&top.graphs);
	json_object_put(top.status);
	standalone_top_stop(&top.standalone_top);
	storage_free(&storage);
	return status;
}

const struct command top_command = {
	.name = "top",
	.usage = "top [--device DEV]",
	.summary = "Watch the daemon live, or without one find the noisy neighbour",
	.details =
		"With no daemon, or with --device, it ranks cgroups and initiators itself. That\n"
		"needs root, and changes nothing. Into a pipe it prints one frame. q quits.",
	.options = WITH(DEVICE),
	.run = show_top,
};
