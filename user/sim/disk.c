#include "sim/disk.h"

#include <errno.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/units.h"
#include "sim/disk_model.h"

/* A flush with nothing to write costs one command's round trip. */
#define EMPTY_FLUSH_NS 100e3

static const struct disk_model *const models[DISK_KINDS] = {
	[DISK_SSD] = &disk_ssd,
	[DISK_HDD] = &disk_hdd,
	[DISK_CLOUD] = &disk_cloud,
	[DISK_ARRAY] = &disk_array,
};

struct key {
	const char *name;
	unsigned int kinds;
	int (*parse)(const struct key *key, const char *text, double *value);
	double usual, low, high;
};

static int as_count(const struct key *key, const char *text, double *value)
{
	size_t count = 0;
	int err = parse_count(text, (size_t)key->low, (size_t)key->high, &count);

	*value = (double)count;
	return err;
}

static int as_time(const struct key *key, const char *text, double *value)
{
	uint64_t time_ns = 0;
	int err = parse_time_within(text, (uint64_t)key->low, (uint64_t)key->high, &time_ns);

	*value = (double)time_ns;
	return err;
}

static int as_size(const struct key *key, const char *text, double *value)
{
	size_t bytes = 0;
	int err = parse_size(text, (size_t)key->low, (size_t)key->high, &bytes);

	*value = (double)bytes;
	return err;
}

static int as_percentage(const struct key *key, const char *text, double *value)
{
	return parse_percentage(text, key->low, key->high, value);
}

static int as_number(const struct key *key, const char *text, double *value)
{
	int err = parse_number(text, value);

	if (!err && (*value < key->low || *value > key->high))
		return fail(-ERANGE, "\"%s\" is outside the range of %s to %s", text,
			    spell_number(key->low).text, spell_number(key->high).text);
	return err;
}

static int as_throughput(const struct key *key, const char *text, double *value)
{
	struct rate rate = {};
	int err = parse_rate(text, &rate);

	if (err)
		return err;
	if (rate.unit != RATE_BYTES)
		return fail(-EINVAL, "\"%s\" is not in bytes a second; write one like 100MB/s",
			    text);
	if (rate.per_second < key->low || rate.per_second > key->high)
		return fail(-ERANGE, "\"%s\" is outside the range of %s to %s", text,
			    show_rate(key->low, RATE_BYTES).text,
			    show_rate(key->high, RATE_BYTES).text);
	*value = rate.per_second;
	return 0;
}

#define SSD (1U << DISK_SSD)
#define HDD (1U << DISK_HDD)
#define CLOUD (1U << DISK_CLOUD)
#define ARRAY (1U << DISK_ARRAY)

/*
 * The defaults are those of a cheap SSD, a drive of 7,200 rpm, a general-purpose cloud volume and a
 * shelf of fast drives. The SSD's buffer holds at least the page that it programs.
 */
static const struct key keys[DISK_KEYS] = {
	[DISK_DIES] = { "dies", SSD, as_count, 4, 1, DISK_MAX_UNITS },
	[DISK_READ_NS] = { "read", SSD, as_time, 500e3, 1e3, 1e9 },
	[DISK_PROGRAM_NS] = { "program", SSD, as_time, 4e6, 1e3, 1e9 },
	[DISK_ERASE_NS] = { "erase", SSD, as_time, 20e6, 1e3, 10e9 },
	[DISK_ERASE_EVERY] = { "erase_every", SSD, as_count, 128, 1, 1e9 },
	[DISK_AMPLIFICATION] = { "amplification", SSD, as_number, 3, 1, 100 },
	[DISK_BUFFER_BYTES] = { "buffer", SSD, as_size, 0x1p23, 0x1p16, 0x1p34 },
	[DISK_SEEK_NS] = { "seek", HDD, as_time, 12e6, 0, 1e9 },
	[DISK_ROTATION_NS] = { "rotation", HDD, as_time, 8333e3, 1e3, 1e9 },
	[DISK_BYTES_PER_S] = { "throughput", HDD | CLOUD, as_throughput, 100e6, 100e3, 100e9 },
	[DISK_PATIENCE_NS] = { "patience", HDD, as_time, 500e6, 0, 60e9 },
	[DISK_IOPS] = { "iops", CLOUD, as_number, 3000, 1, 1e6 },
	[DISK_BUCKET_NS] = { "bucket", CLOUD, as_time, 1e9, 0, 3600e9 },
	[DISK_MEDIAN_NS] = { "median", CLOUD, as_time, 700e3, 1e3, 1e9 },
	[DISK_OUTLIERS] = { "outliers", CLOUD, as_percentage, 0.002, 0, 1 },
	[DISK_SPINDLES] = { "spindles", ARRAY, as_count, 8, 1, DISK_MAX_UNITS },
	[DISK_SPINDLE_NS] = { "spindle_time", ARRAY, as_time, 4e6, 1e3, 1e9 },
	[DISK_SPREAD] = { "spread", ARRAY, as_number, 0.5, 0, 2 },
	[DISK_HITS] = { "hits", ARRAY, as_percentage, 0.25, 0, 0.99 },
};

const char *disk_kind_name(size_t kind)
{
	return kind < DISK_KINDS ? models[kind]->name : NULL;
}

const char *disk_key_name(size_t key)
{
	return key < DISK_KEYS ? keys[key].name : NULL;
}

int disk_set(struct disk_settings *settings, size_t key, const char *value)
{
	double parsed = 0;
	int err = keys[key].parse(&keys[key], value, &parsed);

	if (err)
		return err;
	settings->values[key] = parsed;
	settings->is_set[key] = true;
	return 0;
}

int disk_check(const struct disk_settings *settings)
{
	for (size_t key = 0; key < DISK_KEYS; key++) {
		if (settings->is_set[key] && !(keys[key].kinds & 1U << settings->kind))
			return fail(-EINVAL, "\"%s\" does not apply to the model %s",
				    keys[key].name, disk_kind_name(settings->kind));
	}
	return 0;
}

double disk_value(const struct disk_settings *settings, enum disk_key key)
{
	return settings->is_set[key] ? settings->values[key] : keys[key].usual;
}

bool disk_has_cache(enum disk_kind kind)
{
	return models[kind]->has_cache;
}

double disk_most_iops(const struct disk_settings *settings)
{
	double values[DISK_KEYS];

	for (enum disk_key key = 0; key < DISK_KEYS; key++)
		values[key] = disk_value(settings, key);
	return models[settings->kind]->most_iops(values);
}

struct disk *disk_new(const struct disk_settings *settings, uint64_t seed,
		      disk_schedule_fn *schedule, void *context)
{
	const struct disk_model *model = models[settings->kind];
	struct disk *disk = must_calloc(1, sizeof(*disk));

	*disk = (struct disk){
		.model = model,
		.state = must_calloc(1, model->state_bytes),
		.slowness = 1,
		.random = random_seeded(seed),
		.schedule = schedule,
		.context = context,
	};
	for (enum disk_key key = 0; key < DISK_KEYS; key++)
		disk->values[key] = disk_value(settings, key);
	if (model->start)
		model->start(disk);
	return disk;
}

void disk_free(struct disk *disk)
{
	if (disk)
		free(disk->state);
	free(disk);
}

void disk_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns)
{
	request->arrived_ns = now_ns;
	if (request->op == DISK_FLUSH && !disk->model->has_cache)
		disk->schedule(disk->context, request,
			       now_ns + disk_takes_ns(disk, EMPTY_FLUSH_NS));
	else
		disk->model->submit(disk, request, now_ns);
}

uint64_t disk_advance(struct disk *disk, uint64_t now_ns)
{
	return disk->model->advance ? disk->model->advance(disk, now_ns) : DISK_NEVER;
}

void disk_slow_down(struct disk *disk, double factor)
{
	disk->slowness = factor;
}
