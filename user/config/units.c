#include "config/units.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <string.h>
#include <strings.h>

#include "base/log.h"
#include "base/text.h"

#define MAX_QUANTITY_BYTES 64

#define DIGITS "0123456789"
#define AFTER_STATISTIC "=:< \t"

/* The range in which the histogram keeps its stated error. */
#define MIN_GOAL_NS NSEC_PER_USEC
#define MAX_GOAL_NS (60 * NSEC_PER_SEC)

/* io.max counts IO/s in 32 bits, and refuses a limit of 1 on cgroup v2. */
#define MIN_IOPS 2
#define MAX_IOPS 1e9
#define MIN_BYTES_PER_SECOND 1e3
#define MAX_BYTES_PER_SECOND 1e13

struct scale {
	const char *name;
	double factor;
};

static const struct scale time_scales[] = {
	{ "ns", 1 },	 { "us", 1e3 },	  { "\u00b5s", 1e3 }, { "\u03bcs", 1e3 },
	{ "usec", 1e3 }, { "ms", 1e6 },	  { "msec", 1e6 },    { "s", 1e9 },
	{ "sec", 1e9 },	 { "min", 60e9 }, { "h", 3600e9 },    { NULL, 0 },
};

static const struct scale prefixes[] = {
	{ "", 1 },	  { "k", 1e3 },	    { "M", 1e6 },     { "G", 1e9 },	{ "T", 1e12 },
	{ "Ki", 0x1p10 }, { "Mi", 0x1p20 }, { "Gi", 0x1p30 }, { "Ti", 0x1p40 }, { NULL, 0 },
};

struct quantity {
	double number;
	bool may_be_thousands;	       /* it is written as 10.000 */
	char unit[MAX_QUANTITY_BYTES]; /* without its spaces */
};

static double find_scale(const struct scale *scales, const char *name)
{
	for (; scales->name; scales++) {
		if (strcasecmp(scales->name, name) == 0)
			return scales->factor;
	}
	return 0;
}

/* A space, or the no-break spaces that word processors put before a unit. */
static size_t space_length(const char *text)
{
	if (strncmp(text, "\u00a0", 2) == 0)
		return 2;
	if (strncmp(text, "\u202f", 3) == 0)
		return 3;
	return isspace((unsigned char)*text) ? 1 : 0;
}

static bool groups_thousands(const char *digits, char mark)
{
	size_t before = strspn(digits, DIGITS);

	return before && digits[0] != '0' && digits[before] == mark &&
	       strspn(digits + before + 1, DIGITS) == 3;
}

static int parse_quantity(const char *text, struct quantity *quantity)
{
	char digits[MAX_QUANTITY_BYTES], *comma, *end;
	const char *rest;
	size_t length, used = 0;

	text += strspn(text, " \t");
	if (strlen(text) >= MAX_QUANTITY_BYTES)
		return fail(-EINVAL, "\"%.20s...\" is too long for a quantity", text);
	length = strspn(text, DIGITS ".,");
	if (!length)
		return fail(-EINVAL, "\"%s\" does not start with a positive number", text);
	text_set(digits, sizeof(digits), "%.*s", (int)length, text);

	quantity->may_be_thousands = groups_thousands(digits, '.');
	comma = strchr(digits, ',');
	if (groups_thousands(digits, ','))
		return fail(-EINVAL, "the comma in \"%s\" may mark thousands or decimals; %s", text,
			    "leave it out, or write a point");
	if (comma)
		*comma = '.';
	quantity->number = strtod(digits, &end);
	if (*end)
		return fail(-EINVAL, "\"%s\" is not a number; write one like 2.5 or 10000", text);

	for (rest = text + length; *rest;) {
		if (space_length(rest))
			rest += space_length(rest);
		else
			quantity->unit[used++] = *rest++;
	}
	quantity->unit[used] = '\0';

	/* As in 10 000, 10'000, 10_000 and 1e4. */
	if (isdigit((unsigned char)quantity->unit[strspn(quantity->unit, "'_eE+-")]))
		return fail(-EINVAL, "write the number in \"%s\" with digits only, as in 10000",
			    text);
	return 0;
}

int parse_number(const char *text, double *number)
{
	struct quantity quantity = {};
	int err = parse_quantity(text, &quantity);

	if (err)
		return err;
	if (quantity.unit[0])
		return fail(-EINVAL, "\"%s\" is not a plain number", text);
	*number = quantity.number;
	return 0;
}

int parse_time(const char *text, uint64_t *time_ns)
{
	struct quantity quantity = {};
	int err = parse_quantity(text, &quantity);
	double factor;

	if (err)
		return err;
	if (!quantity.unit[0])
		return fail(-EINVAL, "\"%s\" has no unit; write us, ms or s, as in %gms", text,
			    quantity.number);
	factor = find_scale(time_scales, quantity.unit);
	if (factor == 0)
		return fail(-EINVAL, "\"%s\" is not a time; the units are ns, us, ms, s, min and h",
			    text);
	if (quantity.number * factor > (double)MAX_TIME_NS)
		return fail(-ERANGE, "\"%s\" is longer than a day", text);
	*time_ns = (uint64_t)llround(quantity.number * factor);
	return 0;
}

int parse_time_within(const char *text, uint64_t low_ns, uint64_t high_ns, uint64_t *time_ns)
{
	int err = parse_time(text, time_ns);

	if (!err && (*time_ns < low_ns || *time_ns > high_ns))
		return fail(-ERANGE, "\"%s\" is outside the range of %s to %s", text,
			    spell_time(low_ns).text, spell_time(high_ns).text);
	return err;
}

int parse_count(const char *text, size_t low, size_t high, size_t *count)
{
	double number = 0;
	int err = parse_number(text, &number);

	if (err)
		return err;
	if (strpbrk(text, ".,") || number < (double)low || number > (double)high)
		return fail(-ERANGE, "\"%s\" is not a whole number from %zu to %zu", text, low,
			    high);
	*count = (size_t)number;
	return 0;
}

int parse_percentage(const char *text, double low, double high, double *part)
{
	struct quantity quantity = {};
	int err = parse_quantity(text, &quantity);

	if (err)
		return err;
	if (strcmp(quantity.unit, "%") != 0)
		return fail(-EINVAL, "\"%s\" is not a percentage; write one like 5%%", text);
	if (quantity.number / 100 < low || quantity.number / 100 > high)
		return fail(-ERANGE, "\"%s\" is outside the range of %g%% to %g%%", text, 100 * low,
			    100 * high);
	*part = quantity.number / 100;
	return 0;
}

static bool cut_suffix(char *text, const char *suffix)
{
	size_t length = strlen(text), suffix_length = strlen(suffix);

	if (length < suffix_length || strcasecmp(text + length - suffix_length, suffix) != 0)
		return false;
	text[length - suffix_length] = '\0';
	return true;
}

int parse_size(const char *text, size_t low_bytes, size_t high_bytes, size_t *size_bytes)
{
	struct quantity quantity = {};
	int err = parse_quantity(text, &quantity);
	double bytes;

	if (err)
		return err;
	if (!cut_suffix(quantity.unit, "B") || find_scale(prefixes, quantity.unit) == 0)
		return fail(-EINVAL, "\"%s\" is not a size; write one like 4KiB or 512B", text);
	bytes = round(quantity.number * find_scale(prefixes, quantity.unit));
	if (bytes < (double)low_bytes || bytes > (double)high_bytes)
		return fail(-ERANGE, "\"%s\" is outside the range of %zuB to %zuMiB", text,
			    low_bytes, high_bytes >> 20);
	*size_bytes = (size_t)bytes;
	return 0;
}

int parse_rate(const char *text, struct rate *rate)
{
	struct quantity quantity = {};
	int err = parse_quantity(text, &quantity);
	char *unit = quantity.unit;
	double per_second = 0;
	bool is_per_second, counts_ios;

	if (err)
		return err;
	is_per_second =
		cut_suffix(unit, "/s") || cut_suffix(unit, "/sec") || cut_suffix(unit, "ps");
	if (text_ends_with(unit, "b") || strcasestr(unit, "bit"))
		return fail(-EINVAL,
			    "\"%s\" may mean bits; write bytes with a capital B, as in MB/s", text);

	counts_ios = cut_suffix(unit, "io");
	if (is_per_second && (counts_ios || cut_suffix(unit, "B")))
		per_second = find_scale(prefixes, unit);
	if (per_second == 1 && quantity.may_be_thousands)
		return fail(-EINVAL, "the point in \"%s\" may mark thousands; %s", text,
			    "write a whole number with digits only");
	if (per_second == 0)
		return fail(-EINVAL, "\"%s\" is not a rate; write one like 500iops or 200MB/s",
			    text);

	per_second *= quantity.number;
	if (counts_ios && (per_second < MIN_IOPS || per_second > MAX_IOPS))
		return fail(-ERANGE, "\"%s\" is outside the range of 2iops to 1G iops", text);
	if (!counts_ios && (per_second < MIN_BYTES_PER_SECOND || per_second > MAX_BYTES_PER_SECOND))
		return fail(-ERANGE, "\"%s\" is outside the range of 1kB/s to 10TB/s", text);
	*rate = (struct rate){ round(per_second), counts_ios ? RATE_IOPS : RATE_BYTES };
	return 0;
}

static int parse_statistic(const char *word, double *percentile)
{
	*percentile = 0;
	if (strcasecmp(word, "mean") == 0)
		return 0;
	if (tolower((unsigned char)word[0]) != 'p' || parse_number(word + 1, percentile))
		return fail(-EINVAL,
			    "unknown statistic \"%s\"; write mean, or a percentile like p99", word);
	if (*percentile < 1 || *percentile > 99.999)
		return fail(-ERANGE,
			    "\"%s\" is outside the range of p1 to p99.999; write one like p99.9",
			    word);

	/* As it is shown, so that two goals of a class never have one name. */
	*percentile = round(*percentile * 1000) / 1000;
	return 0;
}

int parse_goal(const char *text, struct goal *goal)
{
	const char *time = text + strspn(text, " \t");
	struct goal parsed = {};
	int err;

	if (isalpha((unsigned char)*time)) {
		size_t length = strcspn(time, AFTER_STATISTIC);
		char word[MAX_QUANTITY_BYTES];

		text_set(word, sizeof(word), "%.*s", (int)length, time);
		err = parse_statistic(word, &parsed.percentile);
		if (err)
			return err;
		time += length;
		time += strspn(time, AFTER_STATISTIC);
		if (!*time)
			return fail(-EINVAL, "\"%s\" has no time; write one like %s=5ms", word,
				    word);
	}
	err = parse_time(time, &parsed.latency_ns);
	if (err)
		return err;
	if (parsed.latency_ns < MIN_GOAL_NS || parsed.latency_ns > MAX_GOAL_NS)
		return fail(-ERANGE, "\"%s\" is outside the range of 1us to 60s", time);
	*goal = parsed;
	return 0;
}

size_t goal_length(const char *list)
{
	const char *end = list;

	if (strcspn(list, " \t,") == strlen("auto") &&
	    strncasecmp(list, "auto", strlen("auto")) == 0)
		return strlen("auto");
	if (isalpha((unsigned char)*end)) {
		end += strcspn(end, AFTER_STATISTIC);
		end += strspn(end, AFTER_STATISTIC);
	}
	end += strspn(end, DIGITS ".,");
	end += strspn(end, " \t");
	return (size_t)(end - list) + strcspn(end, " \t,");
}

/* The number in the largest of the units, each 1,000 times the last, that keeps it above 1. */
static struct words in_units(double number, int digits, const char *const *units)
{
	double carries_at = 1000 - 500 * pow(10, -digits);
	struct words words;

	for (; number >= carries_at && units[1]; units++)
		number /= 1000;
	if (number >= carries_at)
		digits = 15;
	text_set(words.text, sizeof(words.text), "%.*g%s", digits, number, *units);
	return words;
}

struct words show_time(double time_ns)
{
	return in_units(round(time_ns), 3, (const char *[]){ " ns", " us", " ms", " s", NULL });
}

struct words show_rate(double per_second, enum rate_unit unit)
{
	if (unit == RATE_IOPS)
		return in_units(round(per_second), 3, (const char *[]){ " IO/s", NULL });
	return in_units(round(per_second), 3,
			(const char *[]){ " B/s", " kB/s", " MB/s", " GB/s", NULL });
}

struct words spell_statistic(const struct goal *goal)
{
	struct words words = { "mean" };

	if (goal->percentile > 0)
		text_set(words.text, sizeof(words.text), "p%g", goal->percentile);
	return words;
}

struct words spell_time(uint64_t time_ns)
{
	return in_units((double)time_ns, 14, (const char *[]){ "ns", "us", "ms", "s", NULL });
}

struct words spell_number(double number)
{
	struct words words;
	size_t length;

	/* %g would write an exponent, which the parsers refuse. */
	text_set(words.text, sizeof(words.text), "%.*f", number < 1 ? 12 : 6, number);
	for (length = strlen(words.text); words.text[length - 1] == '0';)
		length--;
	words.text[length - (words.text[length - 1] == '.')] = '\0';
	return words;
}

struct words spell_rate(const struct rate *rate)
{
	if (rate->unit == RATE_IOPS)
		return in_units(rate->per_second, 14, (const char *[]){ "iops", NULL });
	return in_units(rate->per_second, 14,
			(const char *[]){ "B/s", "kB/s", "MB/s", "GB/s", NULL });
}

struct words spell_goal(const struct goal *goal)
{
	struct words words = spell_statistic(goal);

	if (goal->is_derived)
		return (struct words){ "auto" };
	text_append(words.text, sizeof(words.text), "=%s", spell_time(goal->latency_ns).text);
	return words;
}
