/* A scenario is refused with its file's name, or has all that a simulation relies on. */
#include "sim/scenario.h"
#include "support.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_SCENARIO struct scenario scenario = {};
	const char *path = as_file(data, size);

	if (scenario_load(path, NULL, &scenario)) {
		REQUIRE(failure_names(path));
		return 0;
	}
	REQUIRE(scenario.workload_count &&
		scenario.run.duration_ns >= scenario.resource->period_ns);
	for (size_t i = 0; i < scenario.workload_count; i++)
		REQUIRE(class_applies(&scenario.config->classes[scenario.workloads[i].class_id],
				      scenario.resource));
	return 0;
}
