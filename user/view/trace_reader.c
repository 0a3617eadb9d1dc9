#include "view/trace_reader.h"

#include <errno.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/decode.h"
#include "control/state.h"
#include "telemetry/trace.h"
#include "view/sheet.h"

/* Beyond any time or rate, and small enough that no sum of products overflows. */
#define MAX_NUMBER 1e15

/* The daemon writes nothing while it is idle, so a longer step of time is a gap and no period. */
#define GAP_PERIODS 3

/* For a class with a single row. */
#define USUAL_PERIOD_S 0.1

#define NO_COLUMN SIZE_MAX

enum text_column {
	COLUMN_VERSION,
	COLUMN_RESOURCE,
	COLUMN_CLASS,
	COLUMN_GATE,
	COLUMN_STATE,
	COLUMN_STATISTIC,
	COLUMN_SYNC_STATISTIC,
	TEXT_COLUMNS,
};

static const char *const text_columns[TEXT_COLUMNS] = {
	"version", "resource", "class", "gate", "state", "goal_statistic", "sync_goal_statistic"
};

#define TIMING(subject, field) offsetof(struct point, timings[subject].field)

static const struct {
	const char *name;
	size_t offset;
	bool may_be_empty;
} number_columns[] = {
	{ "time_s", offsetof(struct point, end_s), false },
	{ "opening", offsetof(struct point, opening), false },
	{ "iops", TIMING(SUBJECT_IO, per_second), false },
	{ "bytes_per_second", offsetof(struct point, bytes_per_second), false },
	{ "mean_us", TIMING(SUBJECT_IO, mean_us), true },
	{ "p50_us", TIMING(SUBJECT_IO, p50_us), true },
	{ "p99_us", TIMING(SUBJECT_IO, p99_us), true },
	{ "added_delay_us", offsetof(struct point, added_delay_us), true },
	{ "goal_us", TIMING(SUBJECT_IO, goal_us), true },
	{ "sync_per_second", TIMING(SUBJECT_COMMITS, per_second), true },
	{ "sync_mean_us", TIMING(SUBJECT_COMMITS, mean_us), true },
	{ "sync_p50_us", TIMING(SUBJECT_COMMITS, p50_us), true },
	{ "sync_p99_us", TIMING(SUBJECT_COMMITS, p99_us), true },
	{ "sync_goal_us", TIMING(SUBJECT_COMMITS, goal_us), true },
};

struct reader {
	struct sheet sheet;
	size_t texts_at[TEXT_COLUMNS];
	size_t numbers_at[ARRAY_SIZE(number_columns)];
	size_t column_count;
	const char *absent_column;
	json_object *indices; /* a hash table, from names to their places in the recording */
	size_t series_count;
	struct recording *recording;
};

/* Traces from before commits were measured have none of their columns. */
static size_t find_column(struct reader *reader, const char *name)
{
	int column = sheet_find(&reader->sheet, name);

	if (column < 0 && strncmp(name, "sync_", strlen("sync_")) == 0)
		return NO_COLUMN;
	if (column < 0 && !reader->absent_column)
		reader->absent_column = name;
	return column < 0 ? 0 : (size_t)column;
}

static void read_header(struct reader *reader)
{
	struct sheet *sheet = &reader->sheet;

	for (size_t i = 0; i < TEXT_COLUMNS; i++)
		reader->texts_at[i] = find_column(reader, text_columns[i]);
	for (size_t i = 0; i < ARRAY_SIZE(number_columns); i++)
		reader->numbers_at[i] = find_column(reader, number_columns[i].name);
	for (reader->column_count = sheet->cell_count; !*sheet->cells[reader->column_count - 1];)
		reader->column_count--;
	sheet_learn_decimal_mark(sheet, reader->numbers_at, ARRAY_SIZE(number_columns));
}

static const char *cell_at(const struct reader *reader, size_t column)
{
	return column == NO_COLUMN ? "" : reader->sheet.cells[column];
}

static const char *text_in(const struct reader *reader, enum text_column column)
{
	return cell_at(reader, reader->texts_at[column]);
}

static int check_version(const struct reader *reader)
{
	const char *cell = text_in(reader, COLUMN_VERSION);
	double version = 0;

	if (strcasecmp(cell, text_columns[COLUMN_VERSION]) == 0)
		return fail(-EINVAL, "a second trace begins here; give each its own file");
	if (sheet_number(&reader->sheet, cell, &version))
		return fail_within(-EINVAL, "version");
	if (version != TRACE_VERSION)
		return fail(-ENOTSUP, "the trace has version %.32s, and this iopace reads %d%s",
			    cell, TRACE_VERSION, version > TRACE_VERSION ? "; upgrade iopace" : "");
	return 0;
}

static int read_numbers(const struct reader *reader, struct point *point)
{
	for (size_t i = 0; i < ARRAY_SIZE(number_columns); i++) {
		const char *cell = cell_at(reader, reader->numbers_at[i]);
		double *number = (double *)((char *)point + number_columns[i].offset);

		if (!*cell && number_columns[i].may_be_empty)
			continue;
		if (sheet_number(&reader->sheet, cell, number))
			return fail_within(-EINVAL, "%s", number_columns[i].name);
		if (*number > MAX_NUMBER)
			return fail(-ERANGE, "%s: \"%s\" is too large", number_columns[i].name,
				    cell);
	}
	return 0;
}

static const char *state_at(size_t index)
{
	return index <= STATE_VIOLATED ? state_name((enum state)index) : NULL;
}

/* text_choose() prepares its suggestion as it goes, which is too slow for every row. */
static int choose(const char *word, const char *(*name_at)(size_t index), const char *what)
{
	for (size_t i = 0; name_at(i); i++) {
		if (strcmp(word, name_at(i)) == 0)
			return (int)i;
	}
	return text_choose(word, name_at, what, "");
}

static int read_statistic(const struct reader *reader, enum text_column column,
			  struct timing *timing)
{
	struct goal goal = {};
	char spelled[64];

	if (timing->goal_us == 0)
		return 0;
	text_set(spelled, sizeof(spelled), "%.32s=1s", text_in(reader, column));
	if (parse_goal(spelled, &goal))
		return fail(-EINVAL, "%s: \"%.32s\" is neither mean nor like p99",
			    text_columns[column], text_in(reader, column));
	timing->goal_percentile = goal.percentile;
	return 0;
}

static int read_words(const struct reader *reader, struct point *point)
{
	int gate = choose(text_in(reader, COLUMN_GATE), gate_name, "gate");
	int state = gate < 0 ? gate : choose(text_in(reader, COLUMN_STATE), state_at, "state");

	if (state < 0)
		return state;
	point->gate = (enum gate_kind)gate;
	point->state = (enum state)state;
	return read_statistic(reader, COLUMN_STATISTIC, &point->timings[SUBJECT_IO])
		       ?: read_statistic(reader, COLUMN_SYNC_STATISTIC,
					 &point->timings[SUBJECT_COMMITS]);
}

/* A pair that is new gets next_index. An empty class stands for the resource itself. */
static size_t index_of(struct reader *reader, const char *resource, const char *class,
		       size_t next_index)
{
	char key[2 * (MAX_NAME_BYTES + 1)];
	json_object *found;

	text_set(key, sizeof(key), "%s\n%s", resource, class);
	if (json_object_object_get_ex(reader->indices, key, &found))
		return json_object_get_uint64(found);
	json_put_count(reader->indices, key, next_index);
	return next_index;
}

/* Without the apostrophe that keeps it from being a formula. */
static const char *name_in(const struct reader *reader, enum text_column column)
{
	const char *cell = text_in(reader, column);

	return cell + (cell[0] == '\'' && cell[1] && strchr("=+-@'", cell[1]));
}

/* As APPEND, but it doubles the room, since there may be millions. */
static void *make_room(void *array, size_t count, size_t size)
{
	return count & (count - 1) ? array : must_grow(array, count ? 2 * count - 1 : 0, size);
}

static int add_point(struct reader *reader, const struct point *point)
{
	const char *name = name_in(reader, COLUMN_RESOURCE), *class = name_in(reader, COLUMN_CLASS);
	struct recording *recording = reader->recording;
	struct recorded_resource *resource;
	struct series *series;
	size_t index;

	if (!*name || !*class)
		return fail(-EINVAL, "the row names no %s", *name ? "class" : "resource");
	if (strlen(name) > MAX_NAME_BYTES || strlen(class) > MAX_NAME_BYTES)
		return fail(-EINVAL, "a name is longer than %d bytes", MAX_NAME_BYTES);
	index = index_of(reader, name, "", recording->resource_count);
	if (index == recording->resource_count)
		APPEND(recording->resources, recording->resource_count)->name =
			text_printable(name);
	resource = &recording->resources[index];

	index = index_of(reader, name, class, resource->class_count);
	if (index == resource->class_count) {
		if (++reader->series_count > MAX_TRACE_SERIES)
			return fail(-E2BIG, "there are more classes than the limit of %d",
				    MAX_TRACE_SERIES);
		APPEND(resource->classes, resource->class_count)->class = text_printable(class);
	}
	series = &resource->classes[index];
	series->points = make_room(series->points, series->count, sizeof(*point));
	series->points[series->count++] = *point;
	return 0;
}

static int read_row(struct reader *reader)
{
	const struct sheet *sheet = &reader->sheet;
	bool is_short = sheet->cell_count < reader->column_count, is_long = false;
	struct point point = {};
	int err;

	if (is_short && sheet_at_last_row(sheet)) {
		reader->recording->cut_line = sheet->line;
		return 0;
	}

	/* The version comes first, because a newer one may have other columns. */
	err = reader->texts_at[COLUMN_VERSION] < sheet->cell_count ? check_version(reader) : 0;
	if (err)
		return err;
	if (reader->absent_column)
		return fail(-EINVAL, "the header has no column \"%s\"", reader->absent_column);
	for (size_t i = reader->column_count; i < sheet->cell_count; i++)
		is_long |= *sheet->cells[i] != '\0';
	if (is_short || is_long)
		return fail(-EINVAL, "the row has %zu cells, and the header %zu", sheet->cell_count,
			    reader->column_count);
	err = read_numbers(reader, &point) ?: read_words(reader, &point);
	return err ? err : add_point(reader, &point);
}

/* For numbers, and for points, which start with their time. */
static int compare_times(const void *a, const void *b)
{
	double first_s = *(const double *)a, second_s = *(const double *)b;

	return (first_s > second_s) - (first_s < second_s);
}

/* A spreadsheet may have sorted the rows by anything. */
static void find_durations(struct series *series)
{
	AUTO_FREE double *steps_s = must_calloc(series->count, sizeof(*steps_s));
	struct point *points = series->points;
	size_t steps = 0;
	double period_s;

	qsort(points, series->count, sizeof(*points), compare_times);
	for (size_t i = 1; i < series->count; i++) {
		points[i].duration_s = points[i].end_s - points[i - 1].end_s;
		if (points[i].duration_s > 0)
			steps_s[steps++] = points[i].duration_s;
	}
	qsort(steps_s, steps, sizeof(*steps_s), compare_times);
	period_s = steps ? steps_s[(steps - 1) / 2] : USUAL_PERIOD_S;
	for (size_t i = 0; i < series->count; i++) {
		if (i == 0 || points[i].duration_s > GAP_PERIODS * period_s)
			points[i].duration_s = period_s;
	}
}

static int read_rows(struct reader *reader, const char *name, const char *text)
{
	int result = sheet_open(&reader->sheet, text, text_columns[COLUMN_VERSION]);

	if (result)
		return fail_within(result, "%s is not a trace of iopace", name);
	read_header(reader);
	while (!result && (result = sheet_next(&reader->sheet)) > 0)
		result = read_row(reader);
	if (result)
		return fail_within(result, "%s:%u", name, reader->sheet.line);
	if (!reader->series_count)
		return fail(-ENODATA, "%s has no rows; a trace gets them while there is I/O", name);
	return 0;
}

static int refuse_size(const char *name)
{
	return fail(-EFBIG, "%s is larger than the limit of %zu MiB; %s", name,
		    MAX_TRACE_BYTES >> 20, "keep its first line and the rows of interest");
}

int trace_parse(const char *name, const char *bytes, size_t length, struct recording *recording)
{
	AUTO_FREE struct reader *reader = must_calloc(1, sizeof(*reader));
	AUTO_FREE char *text = NULL;
	int err;

	*recording = (struct recording){};
	err = length > MAX_TRACE_BYTES ? refuse_size(name)
				       : decode_bytes(name, bytes, length, &text);
	if (err)
		return err;
	reader->recording = recording;
	reader->indices = json_object_new_object();
	err = read_rows(reader, name, text);
	sheet_close(&reader->sheet);
	json_object_put(reader->indices);
	for (size_t i = 0; !err && i < recording->resource_count; i++) {
		for (size_t j = 0; j < recording->resources[i].class_count; j++)
			find_durations(&recording->resources[i].classes[j]);
	}
	return err;
}

int trace_load(const char *path, struct recording *recording)
{
	AUTO_FREE char *bytes = NULL;
	struct stat info;
	size_t length;
	int err;

	*recording = (struct recording){};
	if (stat(path, &info) == 0 && (size_t)info.st_size > MAX_TRACE_BYTES)
		return refuse_size(path);
	err = file_read(path, MAX_TRACE_BYTES, &bytes, &length);
	if (err)
		return err == -EFBIG ? refuse_size(path) : err;
	return trace_parse(path, bytes, length, recording);
}

void recording_free(struct recording *recording)
{
	for (size_t i = 0; i < recording->resource_count; i++) {
		struct recorded_resource *resource = &recording->resources[i];

		for (size_t j = 0; j < resource->class_count; j++) {
			free(resource->classes[j].class);
			free(resource->classes[j].points);
		}
		free(resource->classes);
		free(resource->name);
	}
	free(recording->resources);
	*recording = (struct recording){};
}
