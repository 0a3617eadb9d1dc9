/* Whatever a history holds, a record can be shown, and a terminal only shows it. */
#include "base/wall_clock.h"
#include "support.h"
#include "telemetry/history_file.h"
#include "view/history.h"

static void show(const struct episode_entry *entry)
{
	AUTO_JSON json_object *record = episode_entry_record(entry, false);
	AUTO_JSON json_object *copy = history_without_processes(record);
	AUTO_PAGE struct page page = { .width = 80 };

	REQUIRE(json_text(record, "class"));
	REQUIRE(!json_length(json_object_object_get(copy, "own_load"), "processes"));
	history_put(record, entry->start_s, &page);
	for (size_t i = 0; i < page.count; i++)
		REQUIRE(is_harmless(page.spans[i].text));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_EPISODE_LIST struct episode_list history = {};
	AUTO_FREE char *text = as_text(data, size);
	time_t time_s;

	history_parse(&history, (const char *)data, size);
	for (size_t i = 0; i < history.count; i++)
		show(&history.entries[i]);
	parse_moment(text, INT32_MAX, &time_s);
	return 0;
}
