#include "telemetry/episode_log.h"

#include <syslog.h>
#include <systemd/sd-daemon.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "base/text.h"
#include "config/units.h"

/* For `journalctl MESSAGE_ID=`. It never changes. */
#define EPISODE_MESSAGE_ID "6c2cadb23e69484cbd279d012dd0b087"

#define MAX_CAUSES_TOLD 3

static void append_load(json_object *load, char *text, size_t size)
{
	size_t count = json_length(load, "processes");

	text_append(text, size, "%s", text_or_empty(load, "name"));
	for (size_t i = 0; i < count; i++)
		text_append(text, size, "%s%s%s", i ? ", " : " (",
			    json_object_get_string(json_element(load, "processes", i)) ?: "",
			    i + 1 == count ? ")" : "");
	text_append(text, size, " at %s and %s",
		    show_rate(json_number(load, "iops"), RATE_IOPS).text,
		    show_rate(json_number(load, "bytes_per_second"), RATE_BYTES).text);
}

void episode_describe_causes(json_object *record, char *text, size_t size)
{
	json_object *own = json_object_object_get(record, "own_load");
	size_t count = json_length(record, "neighbours");

	text_set(text, size, "%s", own ? "its own load, from " : count ? "" : "no known neighbour");
	if (own)
		append_load(own, text, size);
	for (size_t i = 0; i < count && i < MAX_CAUSES_TOLD; i++) {
		text_append(text, size, "%s", *text ? "; " : "");
		append_load(json_element(record, "neighbours", i), text, size);
	}
}

void episode_send_to_journal(json_object *record)
{
	json_object *heaviest =
		json_length(record, "neighbours") ? json_element(record, "neighbours", 0) : NULL;
	double duration_s = json_number(record, "duration_s");
	char causes[1024];

	if (sd_booted() <= 0)
		return;
	episode_describe_causes(record, causes, sizeof(causes));

	/* clang-format off */
	sd_journal_send(
		"MESSAGE=%s: an episode of %.0f s has ended, in which %s contended with %s",
			text_or_empty(record, "resource"), duration_s, text_or_empty(record, "class"), causes,
		"MESSAGE_ID=" EPISODE_MESSAGE_ID,
		"PRIORITY=%d", LOG_NOTICE,
		"SYSLOG_IDENTIFIER=iopace",
		"IOPACE_START=%s", text_or_empty(record, "start"),
		"IOPACE_DURATION_S=%.1f", duration_s,
		"IOPACE_RESOURCE=%s", text_or_empty(record, "resource"),
		"IOPACE_CLASS=%s", text_or_empty(record, "class"),
		"IOPACE_STATE=%s", text_or_empty(record, "state"),
		"IOPACE_NEIGHBOUR=%s", text_or_empty(heaviest, "name"),
		"IOPACE_NEIGHBOUR_CGROUP=%s", text_or_empty(heaviest, "cgroup"),
		"IOPACE_EPISODE=%s", json_line(record),
		NULL);
	/* clang-format on */
}
