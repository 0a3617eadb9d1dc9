/* A quantity that is taken lies within its bounds, and is spelt so that it reads back the same. */
#include <string.h>

#include "config/units.h"
#include "support.h"

static void try_time(const char *text)
{
	uint64_t time_ns, again_ns;

	if (parse_time(text, &time_ns))
		return;
	REQUIRE(time_ns <= MAX_TIME_NS);
	REQUIRE(parse_time(spell_time(time_ns).text, &again_ns) == 0 && again_ns == time_ns);
}

static void try_rate(const char *text)
{
	struct rate rate, again;

	if (parse_rate(text, &rate))
		return;
	REQUIRE(parse_rate(spell_rate(&rate).text, &again) == 0);
	REQUIRE(rate.per_second > 0 && again.per_second == rate.per_second &&
		again.unit == rate.unit);
}

static void try_goal(const char *text)
{
	struct goal goal, again;

	REQUIRE(goal_length(text) <= strlen(text));
	if (parse_goal(text, &goal))
		return;
	REQUIRE(parse_goal(spell_goal(&goal).text, &again) == 0);
	REQUIRE(again.latency_ns == goal.latency_ns && again.percentile == goal.percentile);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_FREE char *text = as_text(data, size);
	size_t count;
	double part;

	try_time(text);
	try_rate(text);
	try_goal(text);
	REQUIRE(parse_count(text, 1, UINT16_MAX, &count) || (count >= 1 && count <= UINT16_MAX));
	REQUIRE(parse_size(text, 1, UINT32_MAX, &count) || (count >= 1 && count <= UINT32_MAX));
	REQUIRE(parse_percentage(text, 0, 1, &part) || (part >= 0 && part <= 1));
	return 0;
}
