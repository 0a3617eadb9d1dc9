/* What the governor tells the rest of the daemon. */
#include "base/memory.h"
#include "control/governor.h"
#include "control/internal.h"

#define IDLE_AFTER_NS (2 * NSEC_PER_SEC)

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

	*decision =
		(struct decision){ .unit = lever_main(&governor->gate)->unit,
				   .held_iops = governor->hold.since_ns ? governor->hold.iops : 0,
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
	return !governor->leader && !governor->hold.since_ns;
}

bool governor_slows(const struct governor *governor)
{
	bool is_judged = governor->bound_ns >= governor->change.set_ns || !governor->binds;

	return governor->leader && !governor->gate.passive &&
	       (!is_judged || (double)since_ns(governor, governor->bound_ns) <
				      NSEC_PER_SEC + governor->window.duration_ns);
}

static enum state state_of(const struct governor *governor, const struct guard *guard,
			   uint64_t now_ns)
{
	if (!guard->active)
		return STATE_IDLE;
	if (governor->hold.since_ns)
		return STATE_HOLDING;
	if (guard_is_met(guard, governor_shown_from_ns(governor, now_ns)) && !guard->is_jammed)
		return guard == governor->leader && governor_slows(governor) ? STATE_HOLDING
									     : STATE_OPEN;

	/* A goal that was given up on stays unreachable while it is being tried again. */
	if (guard->obstacle == OBSTACLE_OWN_QUEUE ||
	    (guard->obstacle == OBSTACLE_NONE && !guard->retry_wait_ns))
		return STATE_VIOLATED;
	return STATE_UNREACHABLE;
}

size_t governor_goal_count(const struct governor *governor)
{
	return governor->guard_count;
}

struct goal_status governor_goal(const struct governor *governor, size_t index, uint64_t now_ns)
{
	const struct guard *guard = &governor->guards[index];
	uint64_t from_ns = governor_shown_from_ns(governor, now_ns);

	return (struct goal_status){
		.class_id = guard->class_id,
		.goal = guard_shown_goal(guard),
		.derivation = guard->baseline ? guard->baseline->derivation : (struct derivation){},
		.state = state_of(governor, guard, now_ns),
		.obstacle = guard->obstacle,
		.is_broken = guard->active && !guard_is_met(guard, from_ns),
		.is_in_danger = guard_in_danger(guard) || guard->is_jammed,
		.has_late_commits = guard_has_late_commits(guard, from_ns),
		.is_inverted = guard->stalls.is_inversion &&
			       (guard->inversions > 0 || guard->stalls.stuck_ns),
		.stuck_ns = guard->stalls.stuck_ns,
		.leads = guard == governor->leader,
		.signal_ns = governor->signal_ns,
		.set_point_ns = governor->set_point_ns,
	};
}

enum state governor_state(const struct governor *governor, uint64_t last_io_ns, uint64_t now_ns,
			  size_t *worst_goal)
{
	enum state state = STATE_IDLE;
	size_t worst = NO_GOAL;

	for (size_t i = 0; i < governor->guard_count; i++) {
		enum state its = state_of(governor, &governor->guards[i], now_ns);

		if (its > state) {
			state = its;
			worst = i;
		}
	}
	if (worst_goal)
		*worst_goal = worst;
	return worst == NO_GOAL && last_io_ns && now_ns - last_io_ns < IDLE_AFTER_NS ? STATE_OPEN
										     : state;
}

const struct decision *governor_decision(const struct governor *governor)
{
	return &governor->decision;
}

bool governor_is_closed(const struct governor *governor)
{
	return governor->leader;
}

double governor_bearable_ns(const struct governor *governor)
{
	return guard_bearable_ns(governor->leader);
}

struct gate_traits governor_gate(const struct governor *governor)
{
	return governor->gate;
}

void governor_prefetch(const struct governor *governor)
{
	prefetch(governor, sizeof(*governor));
}
