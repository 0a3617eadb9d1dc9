/* `history`: the episodes that the daemon has recorded, whether or not it still runs. */
#include "view/history.h"

#include <errno.h>

#include "api/socket.h"
#include "base/log.h"
#include "base/wall_clock.h"
#include "cli/command.h"
#include "telemetry/history_file.h"

static bool is_running(const struct instance *instance)
{
	AUTO_JSON json_object *request = socket_request("status");
	AUTO_JSON json_object *reply = NULL;

	return socket_ask(instance->socket_path, request, &reply) != -ECONNREFUSED;
}

static void print_json(const struct episode_list *history, bool has_daemon)
{
	AUTO_JSON json_object *document = json_object_new_object();
	json_object *episodes;

	json_put_count(document, "version", HISTORY_VERSION);
	episodes = json_put_array(document, "episodes");
	for (size_t i = 0; i < history->count; i++) {
		AUTO_JSON json_object *record =
			episode_entry_record(&history->entries[i], has_daemon);

		json_object_object_del(record, "version");
		json_push_as_text(episodes, record);
	}
	puts(json_line(document));
}

static void print_for_people(const struct episode_list *history, bool has_daemon)
{
	for (size_t i = 0; i < history->count; i++) {
		AUTO_JSON json_object *record =
			episode_entry_record(&history->entries[i], has_daemon);
		AUTO_PAGE struct page page = { .width = terminal_width(stdout) };

		if (i)
			page_end_line(&page);
		history_put(record, history->entries[i].start_s, &page);
		page_print(&page, stdout);
	}
	if (!history->count)
		printf("No episode has been recorded%s.\n", history->since_s ? " since then" : "");
	else if (history->hides_processes)
		puts("\nWith sudo, the processes are named too.");
}

static enum exit_status show_history(const struct arguments *arguments, struct instance *instance)
{
	const char *since = arguments->options[OPTION_SINCE];
	const char *folder = arguments->options[OPTION_FOLDER];
	AUTO_EPISODE_LIST struct episode_list history = {};
	bool has_daemon;

	if (since && parse_moment(since, time(NULL), &history.since_s)) {
		fail_within(-EINVAL, "--since");
		return give_up(EXIT_USAGE);
	}
	if (folder && access(folder, F_OK)) {
		fail_errno("cannot read %s", folder);
		return give_up(EXIT_USAGE);
	}
	if (history_read(&history, folder ?: instance->state_folder))
		return give_up(EXIT_FAILED);
	if (history.damaged_count)
		log_line("warning: records that are cut off or damaged are left out: %zu",
			 history.damaged_count);
	if (history.newer_count)
		log_line("warning: records from a newer iopace are left out: %zu",
			 history.newer_count);

	has_daemon = !folder && history_has_ongoing(&history) && is_running(instance);
	if (arguments->options[OPTION_JSON])
		print_json(&history, has_daemon);
	else
		print_for_people(&history, has_daemon);
	return EXIT_DONE;
}

const struct command history_command = {
	.name = "history",
	.usage = "history [--since TIME] [--json] [--folder DIR]",
	.summary = "List past episodes: who suffered, who caused it, and what was done",
	.details = "The newest comes first. It needs no daemon, and root only to name processes.",
	.options = WITH(SINCE) | WITH(JSON) | WITH(FOLDER),
	.run = show_history,
};
