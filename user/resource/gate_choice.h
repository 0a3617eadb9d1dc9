/* Chooses a resource's gate, and another when that one fails. */
#pragma once

#include "resource/internal.h"

int gate_choice_make(struct resource *resource, struct cgroup_index *cgroup_index,
		     const struct exports *exports, const char *journal_folder);

/*
 * A gate that was asked for by name is tried again each period; `auto` moves on to the next, unless
 * the journal has no room, which no gate can do without.
 */
void gate_choice_check(struct resource *resource);

/* Says what the resource is attached to, and how. */
void gate_choice_log(const struct resource *resource);

void gate_choice_set_network_error(struct resource *resource, const char *error);
