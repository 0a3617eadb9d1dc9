/* What the governor tells the rest of the daemon. */
#include "control/law.h"

/* The delays of `pid` come in these steps, as in its thesis. */
#define PID_STEP_NS 500000.0

/* Room for the leader comes one backlog late, when the spare capacity has made some of it already.
 */
#define YIELDED_TURNS 0.5

/* What broke the goal before the gate first held it is not shown against the gate. */
static void start_showing(struct governor *governor)
{
	const struct guard *leader = governor->leader;

	if (governor->shown_ns >= governor->closed_ns)
		return;
	if (!governor->met_ns || !guard_is_met(leader, governor->met_ns) || leader->is_stalled)
		governor->met_ns = (governor->now_ns / NSEC_PER_SEC + 1) * NSEC_PER_SEC;
	else if (governor->now_ns >= governor->met_ns + NSEC_PER_SEC / 2 &&
		 guard_shown_ios(leader, governor->met_ns) > 0)
		governor->shown_ns = governor->met_ns;
}

uint64_t governor_shown_from_ns(const struct governor *governor, uint64_t now_ns)
{
	uint64_t nearest = (now_ns + NSEC_PER_SEC / 2) / NSEC_PER_SEC;
	uint64_t from_ns = nearest > SHOWN_SECONDS ? (nearest - SHOWN_SECONDS) * NSEC_PER_SEC : 0;

	return from_ns > governor->shown_ns ? from_ns : governor->shown_ns;
}

void decision_publish(struct governor *governor)
{
	const struct position *at = &governor->at;
	struct decision *decision = &governor->decision;

	*decision = (struct decision){ .unit = lever_main(&governor->gate)->unit,
				       .smooth = governor->gate.rate.smooth };
	if (!governor->leader)
		return;
	start_showing(governor);
	*decision = (struct decision){
		.opening = at->opening,
		.unit = at->unit,
		.depth_requests = at->depth_requests,
		.disk_share = at->disk_share,
		.request_bytes = at->request_bytes,
		.priced_bytes = is_rate(at->unit) ? at->priced_bytes : 0,
		.is_queued = at->is_queued,
		.crowd = at->crowd,
		.burst_requests = at->burst_requests,
		.delay_ns = at->delay_ns,
		.smooth = decision->smooth,
		.spares_rivals = governor->inverted_ns &&
				 since_ns(governor, governor->inverted_ns) < FIRST_RETRY_NS,
		.leader_class_id = governor->leader->class_id,
		.leader_cost = at->leader_cost,
		.leader_iops = is_rate(at->unit) ? at->leader_cost * governor->leader_iops : 0,
	};
	if (governor->settings->controller == CONTROLLER_PID)
		decision->delay_ns = fmin(PID_STEP_NS * round(at->delay_ns / PID_STEP_NS),
					  (double)governor->settings->max_delay_ns);

	/* At the knee each I/O too many stays in the queue for long, so others make room at once.
	 */
	if (decision->smooth && governor->gate.on_packets) {
		decision->yield_ns = YIELDED_TURNS * at->leader_cost * NSEC_PER_SEC /
				     fmax(at->opening, decision->leader_iops);
		decision->yielded_share = decision->yield_ns * governor->leader_iops / NSEC_PER_SEC;
	}
}

bool governor_is_calm(const struct governor *governor)
{
	FOR_EACH_GUARD(guard, governor) {
		if (guard->debt > 0)
			return false;
	}
	return !governor->leader;
}

bool governor_slows(const struct governor *governor)
{
	bool is_judged = governor->bound_ns >= governor->change.set_ns || !governor->binds;

	return governor->leader && !governor->gate.passive &&
	       (!is_judged || (double)since_ns(governor, governor->bound_ns) <
				      NSEC_PER_SEC + governor->window.duration_ns);
}
