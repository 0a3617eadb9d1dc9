/* Decides where one resource's levers stand. governor.c has the law. */
#pragma once

#include "config/config.h"
#include "control/decision.h"
#include "control/state.h"

struct governor;

struct governor *governor_new(const struct config *config, const struct resource_config *resource,
			      const struct gate_traits *gate);
void governor_free(struct governor *governor);

/*
 * Takes over from a governor, and takes its gate. old_class_ids[] gives each class's id in the old
 * configuration, or NEW_CLASS.
 */
void governor_inherit(struct governor *governor, const struct governor *old,
		      const size_t *old_class_ids);

/* After governor_inherit() from another gate on the same path: a closed gate stays closed. */
void governor_change_gate(struct governor *governor, const struct gate_traits *gate);

/* Takes over only what is known of the goals, from a governor of the same configuration. */
void governor_inherit_goals(struct governor *governor, const struct governor *old);

const struct decision *governor_step(struct governor *governor, const struct sample *sample,
				     struct floor floor);

/* For a period in which the gate was still busy with the last decision. */
void governor_wait(struct governor *governor, const struct sample *sample);

/* Before a step whose period shows nothing of the opening, because the gate failed to set it. */
void governor_disregard(struct governor *governor, const struct sample *sample);

/* Its gate is open, and the next period will not close it. */
bool governor_is_calm(const struct governor *governor);

/* Whether the gate has lately been slowing anyone. */
bool governor_slows(const struct governor *governor);

/* The start of the window that `status` shows, which is a whole second. */
uint64_t governor_shown_from_ns(const struct governor *governor, uint64_t now_ns);

/* For a gate that has changed its traits. It counts only while that is open. */
void governor_refit(struct governor *governor, const struct gate_traits *gate);

/* Says whether the gate cannot cap the size of requests at present. */
void governor_keep_size(struct governor *governor, bool keeps_size);

/* For misses that something other than the gate answers for. */
void governor_forget_misses(struct governor *governor);

/*
 * The papers' loop, for one goal: the mean latency in the device goes straight to the controller.
 * Returns the next opening.
 */
double governor_step_bare(struct governor *governor, const struct sample *sample,
			  const struct decision *in_force, uint64_t goal_ns);

/* It lasts as long as the governor, and changes with each step. */
const struct decision *governor_decision(const struct governor *governor);

struct gate_traits governor_gate(const struct governor *governor);

/* Whether a goal sets the opening; and the mean latency in the device at which that one holds. */
bool governor_is_closed(const struct governor *governor);
double governor_bearable_ns(const struct governor *governor);

/* A class's goals follow each other. */
size_t governor_goal_count(const struct governor *governor);
struct goal_status governor_goal(const struct governor *governor, size_t index, uint64_t now_ns);

/* For a derived goal whose baseline is unknown: one from an earlier run. */
void governor_remember(struct governor *governor, size_t index, double baseline_ns,
		       uint64_t now_ns);

#define NO_GOAL SIZE_MAX

/* The first derived goal from this index on, or NO_GOAL. */
size_t governor_next_derived(const struct governor *governor, size_t index);

/* worst_goal may be NULL. It gets the goal that is in that state, or NO_GOAL if none is active. */
enum state governor_state(const struct governor *governor, uint64_t last_io_ns, uint64_t now_ns,
			  size_t *worst_goal);

/* Starts to fetch what a step needs into the CPU's caches. */
void governor_prefetch(const struct governor *governor);
