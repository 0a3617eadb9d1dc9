#include "control/reach.h"

/* Halving the opening must lower latency by this factor to count as help. */
#define HELP 0.9
#define HALVED 0.55

/* A retry squeezes the neighbours for a second or two. */
#define FIRST_RETRY_NS (30 * NSEC_PER_SEC)
#define LONGEST_RETRY_NS (480 * NSEC_PER_SEC)

uint64_t reach_observe(struct reach *reach, double opening, double signal_ns, bool at_floor,
		       uint64_t now_ns)
{
	if (opening > reach->helped_opening || signal_ns < HELP * reach->helped_signal_ns) {
		reach->helped_opening = opening;
		reach->helped_signal_ns = signal_ns;
		reach->futile_since_ns = 0;
	}
	if (!at_floor && opening > HALVED * reach->helped_opening) {
		reach->futile_since_ns = 0;
		return 0;
	}
	if (!reach->futile_since_ns)
		reach->futile_since_ns = now_ns;
	return now_ns - reach->futile_since_ns + 1;
}

void reach_restart(struct reach *reach)
{
	*reach = (struct reach){ .retry_wait_ns = reach->retry_wait_ns };
}

void reach_give_up(struct reach *reach, uint64_t now_ns)
{
	if (reach->retry_wait_ns < LONGEST_RETRY_NS)
		reach->retry_wait_ns =
			reach->retry_wait_ns ? 2 * reach->retry_wait_ns : FIRST_RETRY_NS;
	reach->retry_at_ns = now_ns + reach->retry_wait_ns;
}
