/* `sim`: tries a configuration on simulated storage and workloads. */
#include <errno.h>

#include "base/file.h"
#include "base/log.h"
#include "cli/command.h"
#include "sim/sim.h"
#include "view/scores.h"

static int load(const struct arguments *arguments, struct config *config, struct scenario *scenario)
{
	const char *path = arguments->operands[0], *seed = arguments->options[OPTION_SEED];
	const char *config_path = arguments->options[OPTION_CONFIG],
		   *trace = arguments->options[OPTION_TRACE];
	int err = config_path ? load_config(arguments, config) : 0;

	err = err ? err : scenario_load(path, config_path ? config : NULL, scenario);
	if (!err && seed && parse_count(seed, 0, MAX_SEED, &scenario->run.seed))
		return fail_within(-EINVAL, "--seed");
	if (!err && (file_is_same(trace, path) || file_is_same(trace, config_path)))
		return fail(-EINVAL, "the trace would overwrite %s; name another file", trace);
	return err;
}

static enum exit_status sim(const struct arguments *arguments, struct instance *instance)
{
	const char *trace_path = arguments->options[OPTION_TRACE];
	AUTO_CONFIG struct config config = {};
	AUTO_SCENARIO struct scenario scenario = {};
	AUTO_JSON json_object *scores = NULL;
	AUTO_FCLOSE FILE *trace = NULL;

	(void)instance;
	if (load(arguments, &config, &scenario))
		return give_up(EXIT_USAGE);
	trace = trace_path ? fopen(trace_path, "we") : NULL;
	if (trace_path && !trace) {
		fail_errno("cannot write the trace %s", trace_path);
		return give_up(EXIT_USAGE);
	}

	scores = simulate(&scenario, NULL, trace);
	if (trace && (fflush(trace) || ferror(trace))) {
		fail_errno("cannot write the trace %s", trace_path);
		return give_up(EXIT_FAILED);
	}
	if (arguments->options[OPTION_JSON])
		puts(json_line(scores));
	else
		scores_print(scores, stdout);
	return EXIT_DONE;
}

const struct command sim_command = {
	.name = "sim",
	.usage = "sim SCENARIO [-c FILE] [--seed N] [--trace FILE] [--json]",
	.summary = "Try a configuration on simulated storage and workloads",
	.details = "It needs no root, and one seed always gives one result. With -c, that file's\n"
		   "resources, classes and bands are used in place of the scenario's.",
	.operands = { "SCENARIO" },
	.options = WITH(CONFIG) | WITH(SEED) | WITH(TRACE) | WITH(JSON),
	.run = sim,
};
