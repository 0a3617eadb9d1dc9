/* A controller on its own, without the state machine, as the papers run theirs. */
#include "control/governor.h"
#include "control/internal.h"

/* An opening of which less is used says nothing about what it would do. */
#define IN_USE 0.75

double governor_step_bare(struct governor *governor, const struct sample *sample,
			  const struct decision *in_force, uint64_t goal_ns)
{
	struct position at = { .unit = in_force->unit, .leader_cost = 1 };
	double opening = in_force->opening, used;
	struct window window = {};
	struct reading reading;

	window_add(&window, sample);
	reading = window_read(&window, &(struct usage){});
	used = position_used(&at, &reading);
	governor_wait(governor, sample);
	governor->guards->goal.latency_ns = goal_ns;
	governor->leader = governor->guards;
	governor->bound_ns = sample->now_ns;
	governor->signal_ns = reading.latency_ns;
	governor->set_point_ns = (double)goal_ns;
	if (reading.latency_ns > 0)
		opening =
			controller_of(governor->settings->controller)
				->step(governor->controller_state,
				       &(struct observation){
					       .latency_ns = governor->signal_ns,
					       .set_point_ns = governor->set_point_ns,
					       .opening = used < IN_USE * opening ? used : opening,
					       .duration_ns = sample->duration_ns,
					       .settings = governor->settings,
				       });
	return fmax(opening, 1);
}
