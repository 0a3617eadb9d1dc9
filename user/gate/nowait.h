/*
 * Keeps io.max from failing I/O.
 *
 * io_uring's direct I/O on a block device carries REQ_NOWAIT. The kernel refuses such a bio when it
 * would have to be split, wait for a tag, or wait for a frozen queue. io_uring sends it again,
 * unless io.max had held it: then the application gets EAGAIN. So io.max is kept apart from the
 * causes:
 *
 * - Requests are never cut on storage that has any io.max: see gate_may_cut().
 * - A gate that holds the disks freezes their queues, and BFQ rations their tags. Meanwhile only
 *   members that are seen to send without REQ_NOWAIT are capped.
 * - At other times, a member that sends with it is capped unless it has had a bio refused.
 */
#pragma once

#include "gate/site.h"

/* Fails with the reason if an io.max that cannot be lifted forbids holding the disks. */
int nowait_check_hold(const struct site *site);

/* Whether the member has lately sent bios with REQ_NOWAIT. */
bool nowait_is_sender(const struct member *member, uint64_t now_ns);

/* Whether io.max may be set on the member while the disks are held. */
bool nowait_allows_cap_in_hold(const struct member *member, uint64_t now_ns);

/* For a member that is to be capped: whether it must go without. Says why in the log, once. */
bool nowait_spares(struct member *member, bool holds, uint64_t now_ns);

/* At the end of a round. `disturbs` if it has left the disks held, or requests cut. */
void nowait_note_round(const struct site *site, bool disturbs);
