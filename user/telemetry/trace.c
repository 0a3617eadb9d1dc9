#include "telemetry/trace.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/wall_clock.h"
#include "control/tail.h"

/* Minutes of rows for a few classes. */
#define PIPE_BYTES (1 << 20)

#define FIRST_COLUMNS "version,time_s,resource,class,"

const char trace_header[] = FIRST_COLUMNS
	"gate,state,opening,request_bytes,iops,bytes_per_second,"
	"mean_us,p50_us,p99_us,added_delay_us,max_iops,max_bytes_per_second,share_iops,"
	"goal_statistic,goal_us,signal_us,set_point_us,delay_us,moved_percent,sync_per_second,"
	"sync_mean_us,sync_p50_us,sync_p99_us,sync_goal_statistic,sync_goal_us,wall_time\n";

/* One with only a header is not worth the place of an older one. */
static bool has_rows(const char *path)
{
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
	char start[2 * sizeof(trace_header)] = "";
	const char *end;

	if (fd < 0 || read(fd, start, sizeof(start) - 1) < 0)
		return false;
	end = strchr(start, '\n');
	return strncmp(start, FIRST_COLUMNS, strlen(FIRST_COLUMNS)) == 0 && end && end[1];
}

/* A link stays, and leads to the new trace. What /dev/stdout leads to is the caller's to keep. */
static void keep_last_trace(const char *path)
{
	AUTO_FREE char *file = realpath(path, NULL);
	AUTO_FREE char *kept = NULL;
	struct stat info;

	if (!file || stat(file, &info) || !S_ISREG(info.st_mode) || !has_rows(file))
		return;
	if (strcmp(file, path) != 0 && (strncmp(path, "/dev/", strlen("/dev/")) == 0 ||
					strncmp(path, "/proc/", strlen("/proc/")) == 0))
		return;
	kept = must_format("%s.1", file);
	if (rename(file, kept))
		log_line("warning: cannot keep the last trace as %s: %s", kept, strerror(errno));
}

int trace_open(struct trace *trace, const char *path, uint64_t now_ns)
{
	int fd, err;

	*trace = (struct trace){ .started_ns = now_ns };
	if (!path)
		return 0;
	keep_last_trace(path);

	/* Without O_NONBLOCK, opening a FIFO that nobody reads would never return. */
	fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK,
		  0644);
	if (fd < 0 || dprintf(fd, "%s", trace_header) < 0) {
		err = fail_errno("cannot write the trace %s", path);
		auto_close(&fd);
		return err;
	}
	fcntl(fd, F_SETFL, O_APPEND);
	trace->spool = must_calloc(1, sizeof(*trace->spool));
	trace->spool->file_fd = fd;
	trace->spool->ends_at_error = true;
	err = spool_start(trace->spool, PIPE_BYTES);
	trace->path = err ? NULL : path;
	return err;
}

/* Quoted as RFC 4180 asks. An apostrophe keeps a spreadsheet from taking it for a formula. */
static void append_name(char *row, size_t size, const char *name)
{
	bool quoted = strpbrk(name, ",\"");

	text_append(row, size, ",%s%s", quoted ? "\"" : "", strchr("=+-@'", name[0]) ? "'" : "");
	for (; *name; name++)
		text_append(row, size, "%s%c", *name == '"' ? "\"" : "", *name);
	text_append(row, size, "%s", quoted ? "\"" : "");
}

static void append_latency(char *row, size_t size, const struct stats_value *timed)
{
	if (!timed || !timed->ios)
		text_append(row, size, ",,,");
	else
		text_append(row, size, ",%.1f,%.1f,%.1f", stats_mean_ns(timed) / NSEC_PER_USEC,
			    histogram_percentile_ns(timed->latency_histogram, 50) / NSEC_PER_USEC,
			    histogram_percentile_ns(timed->latency_histogram, 99) / NSEC_PER_USEC);
}

static void append_traffic(char *row, size_t size, const struct trace_row *facts)
{
	const struct class_config *class = facts->class;
	const struct stats_value *timed = class->goal_count ? facts->waited : facts->all;
	double duration_s = seconds(facts->duration_ns);

	if (!timed) {
		text_append(row, size, ",0,0,,,,");
		return;
	}
	text_append(row, size, ",%.1f,%.0f", (double)facts->all->ios / duration_s,
		    (double)facts->all->bytes / duration_s);
	append_latency(row, size, timed);
	if (!timed->ios)
		text_append(row, size, ",");
	else
		text_append(row, size, ",%.1f",
			    (double)timed->wait_ns / (double)timed->ios / NSEC_PER_USEC);
}

/* Of several goals of that kind, a class shows the one that sets the opening, or else its first. */
static void append_goal(char *row, size_t size, const struct trace_row *facts, bool is_sync)
{
	struct goal goal = {};

	for (size_t i = 0; i < governor_goal_count(facts->governor); i++) {
		struct goal_status status = governor_goal(facts->governor, i, 0);

		if (status.class_id == facts->class_id && goal_is_known(&status.goal) &&
		    status.goal.is_sync == is_sync && (!goal.latency_ns || status.leads))
			goal = status.goal;
	}
	if (goal.latency_ns)
		text_append(row, size, ",%s,%.1f", spell_statistic(&goal).text,
			    (double)goal.latency_ns / NSEC_PER_USEC);
	else
		text_append(row, size, ",,");
}

static void append_signal(char *row, size_t size, const struct governor *governor, size_t id)
{
	for (size_t i = 0; i < governor_goal_count(governor); i++) {
		struct goal_status status = governor_goal(governor, i, 0);

		if (status.leads && status.class_id == id) {
			text_append(row, size, ",%.1f,%.1f", status.signal_ns / NSEC_PER_USEC,
				    status.set_point_ns / NSEC_PER_USEC);
			return;
		}
	}
	text_append(row, size, ",,");
}

static void append_commits(char *row, size_t size, const struct trace_row *facts)
{
	text_append(row, size, ",%.1f",
		    facts->commits ? (double)facts->commits->ios / seconds(facts->duration_ns) : 0);
	append_latency(row, size, facts->commits);
	append_goal(row, size, facts, true);
}

void trace_format(const struct trace_row *facts, char *row, size_t size)
{
	const struct decision *decision = facts->decision;
	const struct limits_value *limits = facts->limits;

	text_set(row, size, "%d,%.3f", TRACE_VERSION, seconds(facts->time_ns));
	append_name(row, size, facts->resource);
	append_name(row, size, facts->class->name);
	text_append(row, size, ",%s,%s,%.0f,%" PRIu32, gate_name(facts->gate),
		    state_name(facts->state), decision->opening, decision->request_bytes);
	append_traffic(row, size, facts);
	text_append(row, size, ",%llu,%llu,%llu", limits->max_iops, limits->max_bytes_per_second,
		    limits->share_iops);
	append_goal(row, size, facts, false);
	append_signal(row, size, facts->governor, facts->class_id);
	text_append(row, size, ",%.1f,%.1f", (double)limits->delay_ns / NSEC_PER_USEC,
		    100 * facts->moved);
	append_commits(row, size, facts);
	text_append(row, size, ",%s\n", facts->wall_ns ? timestamp_ms_of(facts->wall_ns).text : "");
}

static void trace_class(struct trace *trace, const struct snapshot *resource, size_t id,
			uint64_t wall_ns)
{
	struct trace_row facts = {
		.time_ns = resource->end_ns - trace->started_ns,
		.wall_ns = wall_ns,
		.duration_ns = resource->duration_ns,
		.governor = resource->governor,
		.decision = resource->decision,
		.resource = resource->settings->name,
		.gate = resource->gate,
		.state = resource->state,
		.class_id = id,
		.class = &resource->config->classes[id],
		.moved = resource->demands[id].moved,
		.all = resource->records[id].period,
		.waited = resource->records[id].waited,
		.commits = resource->records[id].commits,
		.limits = &resource->limits[id],
	};
	char row[PIPE_BUF];

	trace_format(&facts, row, sizeof(row));
	spool_write(trace->spool, row);
}

static void notice_end(struct trace *trace)
{
	if (trace->has_ended || !trace->spool->error)
		return;
	trace->has_ended = true;
	log_line("warning: the trace %s ends here: %s", trace->path, strerror(trace->spool->error));
}

void trace_period(struct trace *trace, const struct snapshot *resource)
{
	uint64_t wall_ns;

	if (!trace->path)
		return;
	wall_ns = wall_clock_ns();
	notice_end(trace);
	for (size_t id = 0; !trace->has_ended && id < resource->config->class_count; id++) {
		if (class_applies(&resource->config->classes[id], resource->settings))
			trace_class(trace, resource, id, wall_ns);
	}
}

void trace_close(struct trace *trace)
{
	if (!trace->path)
		return;
	if (!spool_stop(trace->spool)) {
		log_line("warning: the trace %s lacks its last rows: its disk is stalled",
			 trace->path);
		return;
	}
	notice_end(trace);
	if (trace->spool->dropped_lines)
		log_line("warning: the trace %s lacks %ju rows: its disk was too slow", trace->path,
			 (uintmax_t)trace->spool->dropped_lines);
	close(trace->spool->file_fd);
	free(trace->spool);
}
