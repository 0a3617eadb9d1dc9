#include "control/controller.h"

const struct controller *controller_of(enum controller_kind kind)
{
	static const struct controller *const controllers[CONTROLLER_KINDS] = {
		[CONTROLLER_ADAPTIVE] = &adaptive_controller,
		[CONTROLLER_PID] = &pid_controller,
	};

	return controllers[kind];
}
