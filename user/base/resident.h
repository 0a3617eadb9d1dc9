/*
 * The one rule for a host that is short of memory: closing, moving and opening a gate take no page
 * fault. A fault can wait for seconds behind swap, on the very disk that needs the gate.
 *
 * So a process takes its code, its stacks and a reserve of heap before it serves, and never gives
 * them back. Code may allocate freely: all threads draw on that reserve.
 */
#pragma once

/* Before the first thread. */
void resident_prepare(void);

/* Once the process is set up. */
void resident_lock(void);

/* For each thread that the rule covers, at its start. */
void resident_take_stack(void);
