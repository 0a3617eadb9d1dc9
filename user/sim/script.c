#include "sim/script.h"

#include <errno.h>
#include <math.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/keys.h"

int script_add(struct script *script, const char *text,
	       int (*parse)(const char *text, double *value))
{
	AUTO_FREE char *copy = must_strdup(text);
	char *value = unquote(copy);
	const char *time = cut_at(value);
	struct cue cue = {};
	int err = parse(value, &cue.value);

	err = err || !time ? err : parse_time(time, &cue.at_ns);
	if (err)
		return err;
	if (script->count && cue.at_ns <= script->cues[script->count - 1].at_ns)
		return fail(-EINVAL,
			    "a further value needs a time after %s, as in \"%.32s at 60s\"",
			    spell_time(script->cues[script->count - 1].at_ns).text, value);
	if (script->count == MAX_VALUES_PER_KEY)
		return fail(-E2BIG, "more than the limit of %d values", MAX_VALUES_PER_KEY);
	*APPEND(script->cues, script->count) = cue;
	return 0;
}

double script_at(const struct script *script, uint64_t now_ns, double fallback)
{
	for (size_t i = script->count; i--;) {
		if (script->cues[i].at_ns <= now_ns)
			return script->cues[i].value;
	}
	return fallback;
}

double script_highest(const struct script *script)
{
	double highest = 0;

	for (size_t i = 0; i < script->count; i++)
		highest = fmax(highest, script->cues[i].value);
	return highest;
}

double script_lowest(const struct script *script)
{
	double lowest = script_highest(script);

	for (size_t i = 0; i < script->count; i++)
		lowest = fmin(lowest, script->cues[i].value);
	return lowest;
}
