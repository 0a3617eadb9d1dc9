#include "view/plot.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "control/state.h"
#include "view/summary.h"

#define WIDTH_PIXELS 1000
#define PANEL_PIXELS 200
#define MARGINS_PIXELS 90

/* A longer trace is drawn in bins of several periods, about one to a pixel. */
#define MAX_BINS 800

/* A class is named in the key by at most so many columns. */
#define KEY_WIDTH 18

/* Okabe and Ito's, which the colour-blind can tell apart. There are no more lines than these. */
static const char *const colours[] = { "#0072b2", "#d55e00", "#009e73", "#cc79a7",
				       "#e69f00", "#56b4e9", "#000000" };
#define MAX_LINES ARRAY_SIZE(colours)

static const char *const shades[] = {
	[STATE_HOLDING] = "#dcefdc",
	[STATE_UNREACHABLE] = "#e3d5f0",
	[STATE_VIOLATED] = "#f8d0cc",
};

/* Each line's data is named by one of these and its number. */
static const char *const data_names[SUBJECTS] = { "class", "commits" };

/* The columns of a class's data, as gnuplot counts them. */
enum datum {
	DATUM_TIME = 1,
	DATUM_LATENCY,
	DATUM_GOAL,
	DATUM_IOPS,
	DATUM_BYTES,
	DATUM_OPENING,
	DATUM_STATE,
	DATUM_START,
	DATUM_WORST,
};

struct line {
	const struct series *series;
	struct summary summaries[SUBJECTS];
};

struct plot {
	FILE *script;
	struct line *lines;
	size_t line_count;
	struct line whole;   /* for the opening and the states */
	enum gate_kind gate; /* the last; another's opening has another unit, and is not drawn */
	double bin_s;	     /* 0 if each period is drawn */
	double unit_s;
	const char *unit;
};

struct bin {
	double start_s, end_s, duration_s;
	double ios, bytes;
	double latency_us; /* summed over the timed I/Os */
	double worst_us;
	double timed_ios;
	double goal_us;
	double closed_s, opening_seconds;
	double state_s[ARRAY_SIZE(shades)];
	enum state state; /* that lasted longest */
};

/* gnuplot runs what is in backquotes and expands macros, but not what is written in octal. */
static void put_text(FILE *script, const char *text)
{
	fputc('"', script);
	while (*text) {
		/* XML allows neither U+FFFE nor U+FFFF. */
		bool is_barred = strncmp(text, "\xef\xbf\xbe", 3) == 0 ||
				 strncmp(text, "\xef\xbf\xbf", 3) == 0;

		fprintf(script, "\\%03o", is_barred ? '?' : (unsigned char)*text);
		text += is_barred ? 3 : 1;
	}
	fputc('"', script);
}

static void put_title(FILE *script, const char *name, const char *suffix)
{
	size_t length = text_fitting(name, KEY_WIDTH);
	AUTO_FREE char *title =
		must_format("%.*s%s%s", (int)length, name, name[length] ? ".." : "", suffix);

	fputs(" title ", script);
	put_text(script, title);
}

static struct line line_of(const struct series *series)
{
	return (struct line){
		series, { summarise(series, SUBJECT_IO), summarise(series, SUBJECT_COMMITS) }
	};
}

static bool has_goal(const struct line *line)
{
	return line->summaries[SUBJECT_IO].goal || line->summaries[SUBJECT_COMMITS].goal;
}

/* Of the latency that is drawn. */
static double percentile_of(const struct line *line, enum subject subject)
{
	const struct timing *goal = line->summaries[subject].goal;

	return goal ? recorded_percentile(goal->goal_percentile) : 0;
}

/* Those with goals first, and then the busiest. */
static int compare_lines(const void *a, const void *b)
{
	double first = ((const struct line *)a)->summaries[SUBJECT_IO].count;
	double second = ((const struct line *)b)->summaries[SUBJECT_IO].count;

	if (has_goal(a) != has_goal(b))
		return has_goal(a) ? -1 : 1;
	return (first < second) - (first > second);
}

static void choose_lines(struct plot *plot, const struct recorded_resource *resource)
{
	for (size_t i = 0; i < resource->class_count; i++)
		plot->lines[i] = line_of(&resource->classes[i]);
	qsort(plot->lines, resource->class_count, sizeof(*plot->lines), compare_lines);
	for (plot->line_count = 1; plot->line_count < resource->class_count; plot->line_count++) {
		const struct line *next = &plot->lines[plot->line_count];

		if (plot->line_count == MAX_LINES ||
		    (!has_goal(next) && next->summaries[SUBJECT_IO].count == 0))
			break;
	}
}

static void choose_scale(struct plot *plot)
{
	const struct summary *whole = &plot->whole.summaries[SUBJECT_IO];
	double span_s = whole->end_s - whole->start_s;
	double period_s = whole->recorded_s / (double)plot->whole.series->count;

	if (plot->whole.series->count > MAX_BINS)
		plot->bin_s = period_s * ceil(ratio(span_s, period_s) / MAX_BINS);
	plot->unit_s = span_s > 7200 ? 3600 : span_s > 600 ? 60 : 1;
	plot->unit = span_s > 7200 ? "hours" : span_s > 600 ? "minutes" : "seconds";
}

static void bin_add(struct bin *bin, const struct point *point, enum subject subject,
		    double percentile, enum gate_kind gate)
{
	const struct timing *timing = &point->timings[subject];
	double closed_s = point->opening > 0 && point->gate == gate ? point->duration_s : 0;
	double ios = timing->per_second * point->duration_s;

	bin->end_s = point->end_s;
	bin->duration_s += point->duration_s;
	bin->ios += ios;
	bin->bytes += point->bytes_per_second * point->duration_s;
	bin->timed_ios += timing->mean_us > 0 ? ios : 0;
	bin->latency_us += ios * timing_latency_us(timing, percentile);
	bin->worst_us = fmax(bin->worst_us, timing_latency_us(timing, percentile));
	bin->goal_us = timing->goal_us;
	bin->closed_s += closed_s;
	bin->opening_seconds += point->opening * closed_s;
	bin->state_s[point->state] += point->duration_s;
	if (bin->state_s[point->state] > bin->state_s[bin->state])
		bin->state = point->state;
}

/* gnuplot breaks a line at what is not a number. */
static double or_nothing(double number)
{
	return number > 0 ? number : NAN;
}

static void put_bin(const struct plot *plot, const struct bin *bin)
{
	fprintf(plot->script, "%.10g %g %g %g %g %g %u %.10g %g\n", bin->end_s / plot->unit_s,
		or_nothing(ratio(bin->latency_us / 1000, bin->timed_ios)),
		or_nothing(bin->goal_us / 1000), ratio(bin->ios, bin->duration_s),
		ratio(bin->bytes / 1e6, bin->duration_s),
		or_nothing(ratio(bin->opening_seconds, bin->closed_s)), bin->state,
		bin->start_s / plot->unit_s, or_nothing(bin->worst_us / 1000));
}

static void put_data(const struct plot *plot, const struct line *line, enum subject subject,
		     const char *name)
{
	const struct point *point = line->series->points, *end = point + line->series->count;

	fprintf(plot->script, "$%s << END\n", name);
	while (point < end) {
		struct bin bin = { .start_s = point->end_s - point->duration_s };

		do
			bin_add(&bin, point++, subject, percentile_of(line, subject), plot->gate);
		while (point < end &&
		       point->end_s - point->duration_s / 2 < bin.start_s + plot->bin_s);
		put_bin(plot, &bin);

		/* An empty row leaves a gap where the resource was idle. */
		if (point < end && point->end_s - 2 * point->duration_s > bin.end_s + plot->bin_s)
			fputc('\n', plot->script);
	}
	fputs("END\n", plot->script);
}

/* Starts a panel's plot command, with the states as its background. */
static void begin_panel(const struct plot *plot, const char *label, bool names_states)
{
	const struct series *series = plot->whole.series;
	bool occurs[ARRAY_SIZE(shades)] = {};

	for (size_t i = 0; i < series->count; i++)
		occurs[series->points[i].state] = true;

	/* Without the first, gnuplot refuses a panel that has nothing to show. */
	fprintf(plot->script, "set ylabel '%s'\nplot 1 with lines lt nodraw notitle", label);
	for (enum state state = STATE_HOLDING; state <= STATE_VIOLATED; state++) {
		if (!occurs[state])
			continue;
		fprintf(plot->script,
			", $whole using %d:($%d == %u ? 0 : NaN):%d:%d:(0):(1) axes x1y2 "
			"with boxxyerror fill solid border fc '%s' lw 1 title '%s'",
			DATUM_TIME, DATUM_STATE, state, DATUM_START, DATUM_TIME, shades[state],
			names_states ? state_name(state) : "");
	}
}

static void put_line(const struct plot *plot, size_t index, enum subject subject, enum datum datum,
		     const char *suffix)
{
	const char *style = datum == DATUM_GOAL	   ? "lw 1.6 dt (6, 4)"
			    : datum == DATUM_WORST ? "lw 0.4"
						   : "lw 1.6";

	fprintf(plot->script, ", $%s%zu using %d:%d with lines %s lc '%s'", data_names[subject],
		index, DATUM_TIME, datum, style, colours[index]);
	put_title(plot->script,
		  datum == DATUM_GOAL || datum == DATUM_WORST ? ""
							      : plot->lines[index].series->class,
		  suffix);
}

/* The others' latency would dwarf that of the classes with goals. */
static bool shows_latency(const struct plot *plot, const struct line *line, enum subject subject)
{
	return (has_goal(line) || !has_goal(plot->lines)) &&
	       (subject == SUBJECT_IO || summary_matters(&line->summaries[subject]));
}

static bool shows_commits(const struct plot *plot)
{
	for (size_t i = 0; i < plot->line_count; i++) {
		if (shows_latency(plot, &plot->lines[i], SUBJECT_COMMITS))
			return true;
	}
	return false;
}

static void put_latency(const struct plot *plot, enum subject subject, const char *label)
{
	begin_panel(plot, label, false);
	for (size_t i = 0; i < plot->line_count; i++) {
		const struct line *line = &plot->lines[i];
		char suffix[128];

		if (!shows_latency(plot, line, subject))
			continue;
		text_set(suffix, sizeof(suffix), " %s",
			 spell_statistic(
				 &(struct goal){ .percentile = percentile_of(line, subject) })
				 .text);
		put_line(plot, i, subject, DATUM_LATENCY, suffix);
		if (plot->bin_s > 0)
			put_line(plot, i, subject, DATUM_WORST, "its worst period");
		if (!line->summaries[subject].goal)
			continue;
		text_set(suffix, sizeof(suffix), "goal: %s",
			 goal_of(&line->summaries[subject]).text);
		put_line(plot, i, subject, DATUM_GOAL, suffix);
	}
	fputc('\n', plot->script);
}

static void put_rates(const struct plot *plot, enum datum datum, const char *label)
{
	begin_panel(plot, label, false);
	for (size_t i = 0; i < plot->line_count; i++)
		put_line(plot, i, SUBJECT_IO, datum, "");
	fputc('\n', plot->script);
}

static void put_opening(const struct plot *plot)
{
	bool in_flight = gate_meter(plot->gate) == METER_IN_FLIGHT;

	fprintf(plot->script, "set format x '%%g'\nset xlabel '%s'\n", plot->unit);
	begin_panel(plot, in_flight ? "opening (requests)" : "opening (IO/s)", true);
	fprintf(plot->script,
		", $whole using %d:%d with fsteps lw 1.6 lc '#444444' title 'gate, while closed'\n",
		DATUM_TIME, DATUM_OPENING);
}

/* Bytes tell a story of their own only if some class's requests are much larger than another's. */
static bool sizes_differ(const struct plot *plot)
{
	double least_bytes = INFINITY, most_bytes = 0;

	for (size_t i = 0; i < plot->line_count; i++) {
		const struct summary *summary = &plot->lines[i].summaries[SUBJECT_IO];

		if (summary->count == 0)
			continue;
		least_bytes = fmin(least_bytes, summary->bytes / summary->count);
		most_bytes = fmax(most_bytes, summary->bytes / summary->count);
	}
	return most_bytes > 2 * least_bytes;
}

static void put_frame(const struct plot *plot, enum picture_format format, int panels,
		      const char *title)
{
	const struct summary *whole = &plot->whole.summaries[SUBJECT_IO];
	int height = panels * PANEL_PIXELS + MARGINS_PIXELS;

	fprintf(plot->script,
		"set encoding utf8\n"
		"set terminal %s noenhanced size %d,%d background 'white'\n"
		"set xrange [%.15g:%.15g]\nset yrange [0:*]\nset y2range [0:1]\n"
		"set offsets 0, 0, graph 0.05, 0\nset format x ''\nset format y '%%g'\n"
		"set border 3 front\nset tics nomirror out\nset grid ytics front lc '#a0a0a0'\n"
		"set key at screen 0.785, graph 1 left top Left reverse samplen 2\n"
		"set multiplot layout %d,1 margins 0.09, 0.78, %g, %g spacing 0, %g title ",
		format == PICTURE_SVG ? "svg font 'sans-serif,13'" : "pngcairo font 'sans,10'",
		WIDTH_PIXELS, height, whole->start_s / plot->unit_s,
		fmax(whole->end_s, whole->start_s * (1 + 1e-9) + 0.001) / plot->unit_s, panels,
		60.0 / height, 1 - 45.0 / height, 25.0 / height);
	put_text(plot->script, title);
	fputc('\n', plot->script);
}

void plot_write(const struct recorded_resource *resource, enum picture_format format, FILE *script)
{
	AUTO_FREE struct line *lines = must_calloc(resource->class_count, sizeof(*lines));
	const struct series *longest = longest_series(resource);
	struct plot plot = { script, lines, .whole = line_of(longest) };
	char text[512];

	plot.gate = longest->points[longest->count - 1].gate;
	choose_lines(&plot, resource);
	choose_scale(&plot);
	put_data(&plot, &plot.whole, SUBJECT_IO, "whole");
	for (size_t i = 0; i < plot.line_count; i++) {
		for (enum subject subject = 0; subject < SUBJECTS; subject++) {
			text_set(text, sizeof(text), "%s%zu", data_names[subject], i);
			if (subject == SUBJECT_IO || shows_latency(&plot, &lines[i], subject))
				put_data(&plot, &lines[i], subject, text);
		}
	}

	text_set(text, sizeof(text), "%s, with the gate %s", resource->name,
		 gates_of(longest).text);
	if (plot.line_count == MAX_LINES && resource->class_count > MAX_LINES)
		text_append(text, sizeof(text), "; %zu of %zu classes", MAX_LINES,
			    resource->class_count);
	if (plot.bin_s > 0)
		text_append(text, sizeof(text), "; each point covers %s",
			    show_time(plot.bin_s * NSEC_PER_SEC).text);
	put_frame(&plot, format, 3 + shows_commits(&plot) + sizes_differ(&plot), text);
	if (shows_commits(&plot))
		put_latency(&plot, SUBJECT_COMMITS, "commit latency (ms)");
	put_latency(&plot, SUBJECT_IO, "latency (ms)");
	put_rates(&plot, DATUM_IOPS, "throughput (IO/s)");
	if (sizes_differ(&plot))
		put_rates(&plot, DATUM_BYTES, "throughput (MB/s)");
	put_opening(&plot);
	fputs("unset multiplot\n", script);
}
