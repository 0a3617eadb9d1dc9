#include "daemon/trace.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>

#include "base/log.h"
#include "base/text.h"
#include "control/tail.h"
#include "daemon/explain.h"

/* Minutes of rows for a few classes. */
#define PIPE_BYTES (1 << 20)

const char trace_header[] =
	"version,time_s,resource,class,gate,state,opening,request_bytes,iops,bytes_per_second,"
	"mean_us,p50_us,p99_us,added_delay_us,max_iops,max_bytes_per_second,share_iops,"
	"goal_statistic,goal_us,signal_us,set_point_us,delay_us,moved_percent\n";

static bool write_all(int fd, const char *bytes, size_t length)
{
	while (length) {
		ssize_t written = write(fd, bytes, length);

		if (written < 0)
			return false;
		bytes += written;
		length -= (size_t)written;
	}
	return true;
}

static void *copy_to_file(void *context)
{
	const struct trace *trace = context;
	bool writable = true;
	char rows[PIPE_BUF];
	ssize_t length;

	while ((length = read(trace->pipe_fds[0], rows, sizeof(rows))) > 0) {
		if (writable && !write_all(trace->file_fd, rows, (size_t)length)) {
			log_line("warning: the trace %s ends here: %s", trace->path,
				 strerror(errno));
			writable = false;
		}
	}
	return NULL;
}

int trace_open(struct trace *trace, const char *path, uint64_t now_ns)
{
	*trace = (struct trace){ .started_ns = now_ns };
	if (!path)
		return 0;

	/* Without O_NONBLOCK, opening a FIFO that nobody reads would never return. */
	trace->file_fd =
		open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0644);
	if (trace->file_fd < 0 || !write_all(trace->file_fd, trace_header, strlen(trace_header)) ||
	    pipe2(trace->pipe_fds, O_CLOEXEC)) {
		int err = fail_errno("cannot write the trace %s", path);

		auto_close(&trace->file_fd);
		return err;
	}
	trace->path = path;
	fcntl(trace->file_fd, F_SETFL, 0);
	fcntl(trace->pipe_fds[1], F_SETFL, O_NONBLOCK);
	fcntl(trace->pipe_fds[1], F_SETPIPE_SZ, PIPE_BYTES);
	return worker_start(&trace->writer, copy_to_file, trace);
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

static void append_traffic(char *row, size_t size, const struct trace_row *facts)
{
	const struct class_config *class = &facts->allocator->config->classes[facts->class_id];
	const struct stats_value *timed = class->goal_count ? facts->waited : facts->all;
	double duration_s = seconds(facts->duration_ns);

	if (!timed) {
		text_append(row, size, ",0,0,,,,");
		return;
	}
	text_append(row, size, ",%.1f,%.0f", (double)facts->all->ios / duration_s,
		    (double)facts->all->bytes / duration_s);
	if (!timed->ios)
		text_append(row, size, ",,,,");
	else
		text_append(row, size, ",%.1f,%.1f,%.1f,%.1f", stats_mean_ns(timed) / NSEC_PER_USEC,
			    histogram_percentile_ns(timed->latency_histogram, 50) / NSEC_PER_USEC,
			    histogram_percentile_ns(timed->latency_histogram, 99) / NSEC_PER_USEC,
			    (double)timed->wait_ns / (double)timed->ios / NSEC_PER_USEC);
}

/* A class with several goals shows the one that sets the opening, or else its first. */
static void append_goal(char *row, size_t size, const struct governor *governor, size_t id)
{
	const struct guard *guard = governor->leader;

	for (size_t i = 0; i < governor->guard_count && (!guard || guard->class_id != id); i++)
		guard = &governor->guards[i];
	if (!guard || guard->class_id != id) {
		text_append(row, size, ",,,,");
		return;
	}
	text_append(row, size, ",%s,%.1f", spell_statistic(&guard->watch.goal).text,
		    (double)guard->watch.goal.latency_ns / NSEC_PER_USEC);
	if (guard->engaged)
		text_append(row, size, ",%.1f,%.1f", guard->signal_ns / NSEC_PER_USEC,
			    guard->aim.set_point_ns / NSEC_PER_USEC);
	else
		text_append(row, size, ",,");
}

void trace_format(const struct trace_row *facts, char *row, size_t size)
{
	const struct decision *decision = &facts->governor->decision;
	const struct allocator *allocator = facts->allocator;
	const struct limits_value *limits = facts->limits;

	text_set(row, size, "%d,%.3f", TRACE_VERSION, seconds(facts->time_ns));
	append_name(row, size, allocator->resource->name);
	append_name(row, size, allocator->config->classes[facts->class_id].name);
	text_append(row, size, ",%s,%s,%.0f,%" PRIu32, gate_name(facts->gate),
		    state_name(facts->state), decision->opening, decision->request_bytes);
	append_traffic(row, size, facts);
	text_append(row, size, ",%llu,%llu,%llu", limits->max_iops, limits->max_bytes_per_second,
		    limits->share_iops);
	append_goal(row, size, facts->governor, facts->class_id);
	text_append(row, size, ",%.1f,%.1f\n", (double)limits->delay_ns / NSEC_PER_USEC,
		    100 * allocator->appetites[facts->class_id].moved);
}

static void trace_class(struct trace *trace, const struct resource *resource, size_t id)
{
	struct trace_row facts = {
		.time_ns = resource->sample.now_ns - trace->started_ns,
		.duration_ns = resource->sample.duration_ns,
		.governor = &resource->governor,
		.allocator = &resource->allocator,
		.gate = resource->gate->kind,
		.state = resource->state,
		.class_id = id,
		.all = resource->source.records[id].period,
		.waited = resource->source.records[id].waited,
		.limits = &resource->limits[id],
	};

	/* A pipe takes this much whole or not at all. */
	char row[PIPE_BUF];

	trace_format(&facts, row, sizeof(row));
	if (write(trace->pipe_fds[1], row, strlen(row)) < 0)
		trace->dropped_rows++;
}

void trace_period(struct trace *trace, const struct resource *resource)
{
	for (size_t id = 0; trace->path && id < resource->config->class_count; id++) {
		if (class_applies(&resource->config->classes[id], resource->settings))
			trace_class(trace, resource, id);
	}
}

void trace_close(struct trace *trace)
{
	if (!trace->path)
		return;
	close(trace->pipe_fds[1]);
	worker_wait(&trace->writer);
	close(trace->pipe_fds[0]);
	close(trace->file_fd);
	if (trace->dropped_rows)
		log_line("warning: the trace %s lacks %" PRIu64 " rows: its disk was too slow",
			 trace->path, trace->dropped_rows);
}
