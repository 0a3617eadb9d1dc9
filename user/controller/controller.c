#include "controller/controller.h"

#include <math.h>

/* Gates take whole numbers, and skip changes of a few percent. */
#define GATE_ROUNDING 0.1

const struct controller *controller_of(enum controller_kind kind)
{
	static const struct controller *const controllers[CONTROLLER_KINDS] = {
		[CONTROLLER_ADAPTIVE] = &adaptive_controller,
		[CONTROLLER_INTEGRAL] = &integral_controller,
		[CONTROLLER_PID] = &pid_controller,
		[CONTROLLER_AUTOGAIN] = &autogain_controller,
	};

	return controllers[kind];
}

bool opening_followed(double wished, const struct observation *seen)
{
	return wished > 0 && fabs(wished - seen->opening) <= fmax(1, GATE_ROUNDING * seen->opening);
}
