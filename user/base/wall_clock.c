#include "base/wall_clock.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <strings.h>

#include "base/failure.h"
#include "base/text.h"

#define DAY_S 86400
#define YEAR_ZERO 1900

uint64_t wall_clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (uint64_t)now.tv_sec * NSEC_PER_SEC + (uint64_t)now.tv_nsec;
}

static unsigned int days_in_month(unsigned int year, unsigned int month)
{
	static const unsigned char days[] = { 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31 };
	bool is_leap = year % 4 == 0 && (year % 100 || year % 400 == 0);

	return month == 2 && is_leap ? 29 : days[month - 1];
}

/* glibc's gmtime_r() opens /etc/localtime, which the loop must not wait for. */
static struct timestamp without_zone(uint64_t wall_ns)
{
	uint64_t time_s = wall_ns / NSEC_PER_SEC;
	unsigned int year = 1970, month = 1, day = (unsigned int)(time_s / DAY_S);
	unsigned int second = (unsigned int)(time_s % DAY_S);
	struct timestamp stamp;

	for (; day >= 337 + days_in_month(year, 2); year++)
		day -= 337 + days_in_month(year, 2);
	for (; day >= days_in_month(year, month); month++)
		day -= days_in_month(year, month);
	text_set(stamp.text, sizeof(stamp.text), "%u-%02u-%02uT%02u:%02u:%02u", year, month,
		 day + 1, second / 3600, second / 60 % 60, second % 60);
	return stamp;
}

struct timestamp timestamp_of(uint64_t wall_ns)
{
	struct timestamp stamp = without_zone(wall_ns);

	text_append(stamp.text, sizeof(stamp.text), "Z");
	return stamp;
}

struct timestamp timestamp_ms_of(uint64_t wall_ns)
{
	struct timestamp stamp = without_zone(wall_ns);

	text_append(stamp.text, sizeof(stamp.text), ".%03uZ",
		    (unsigned int)(wall_ns % NSEC_PER_SEC / NSEC_PER_MSEC));
	return stamp;
}

/* Reads "03:00", "03:00:04" or "03:00:04.125", and gives what follows; or NULL. */
static const char *take_time_of_day(const char *text, struct tm *fields)
{
	const char *rest = strptime(text, "%H:%M", fields);

	fields->tm_sec = 0;
	if (rest && *rest == ':')
		rest = strptime(rest, ":%S", fields);
	if (rest && *rest == '.' && isdigit((unsigned char)rest[1]))
		rest += 1 + strspn(rest + 1, "0123456789");
	return rest;
}

static time_t local_time_s(struct tm fields)
{
	fields.tm_isdst = -1;
	return mktime(&fields);
}

bool parse_date(const char *text, time_t *time_s)
{
	struct tm fields = {}, zone = {};
	const char *rest =
		strspn(text, "0123456789") == 4 ? strptime(text, "%Y-%m-%d", &fields) : NULL;

	if (!rest ||
	    (unsigned int)fields.tm_mday > days_in_month((unsigned int)(fields.tm_year + YEAR_ZERO),
							 (unsigned int)fields.tm_mon + 1))
		return false;
	if (*rest == 'T' || *rest == ' ')
		rest = take_time_of_day(rest + 1, &fields);
	if (rest && !*rest) {
		*time_s = local_time_s(fields);
		return true;
	}
	rest = rest ? strptime(strcmp(rest, " UTC") == 0 ? "Z" : rest, "%z", &zone) : NULL;
	if (!rest || *rest)
		return false;
	*time_s = timegm(&fields) - zone.tm_gmtoff;
	return true;
}

/* "1h", "1.5 hours ago", or "-2d" as journalctl takes it. */
static bool parse_age(const char *text, double *age_s)
{
	static const struct {
		const char *names;
		double length_s;
	} units[] = {
		{ "s sec second seconds", 1 }, { "m min minute minutes", 60 },
		{ "h hour hours", 3600 },      { "d day days", DAY_S },
		{ "w week weeks", 7 * DAY_S },
	};
	size_t digits;
	char unit[16], *end;
	double count;

	text += *text == '-';
	digits = strspn(text, "0123456789.");
	count = strtod(text, &end);
	if (!digits || end != text + digits || strlen(end) >= sizeof(unit))
		return false;
	text_set(unit, sizeof(unit), "%s", end + (*end == ' '));
	if (text_ends_with(unit, " ago"))
		unit[strlen(unit) - strlen(" ago")] = '\0';
	for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
		if (text_has_word(units[i].names, unit)) {
			*age_s = count * units[i].length_s;
			return true;
		}
	}
	return false;
}

/* The last time that the clock showed this. */
static bool parse_time_of_day(const char *text, time_t now_s, time_t *time_s)
{
	struct tm fields;
	const char *rest = take_time_of_day(text, localtime_r(&now_s, &fields));

	if (!rest || *rest)
		return false;
	fields.tm_mday -= local_time_s(fields) > now_s;
	*time_s = local_time_s(fields);
	return true;
}

int parse_moment(const char *text, time_t now_s, time_t *time_s)
{
	bool is_yesterday = strcasecmp(text, "yesterday") == 0;
	struct tm midnight;
	double age_s;

	if (is_yesterday || strcasecmp(text, "today") == 0) {
		localtime_r(&now_s, &midnight);
		midnight.tm_hour = midnight.tm_min = midnight.tm_sec = 0;
		midnight.tm_mday -= is_yesterday;
		*time_s = local_time_s(midnight);
		return 0;
	}
	if (parse_age(text, &age_s)) {
		*time_s = age_s < (double)now_s ? now_s - (time_t)age_s : 0;
		return 0;
	}
	if (parse_date(text, time_s) || parse_time_of_day(text, now_s, time_s))
		return 0;
	return fail(-EINVAL, "\"%.64s\" is not a time; write one like %s", text,
		    "yesterday, today, 90min, 2d, 03:00, 2026-12-25 or 2026-12-25T03:00:00Z");
}
