#include "network/qdiscs.h"

#include <string.h>

bool is_kind(const struct qdisc *qdisc, const char *kind)
{
	return qdisc && strcmp(qdisc->kind, kind) == 0;
}

bool root_is_free(const struct tc *tc)
{
	const struct qdisc *root = tc_qdisc_at(tc, TC_H_ROOT);

	return !root || !root->handle || root->handle == MARK;
}

bool root_is_marked(const struct tc *tc)
{
	return root_is_free(tc) && tc_qdisc_at(tc, TC_H_ROOT) && tc_qdisc_at(tc, TC_H_ROOT)->handle;
}

const struct qdisc *first_not_fq(const struct tc *tc)
{
	for (size_t i = 0; i < tc->qdisc_count; i++) {
		const struct qdisc *qdisc = &tc->qdiscs[i];

		if (qdisc->parent != TC_H_CLSACT && !is_kind(qdisc, "fq") && !is_kind(qdisc, "mq"))
			return qdisc;
	}
	return NULL;
}

const struct filter *any_marked_filter(const struct tc *tc)
{
	for (size_t i = 0; i < tc->filter_count; i++) {
		if (tc->filters[i].program_id && TC_H_MAJ(tc->filters[i].handle) == MARK)
			return &tc->filters[i];
	}
	return NULL;
}

const struct qdisc *fq_with(const struct tc *tc, uint32_t handle)
{
	for (size_t i = 0; i < tc->qdisc_count; i++) {
		if (tc->qdiscs[i].handle == handle && is_kind(&tc->qdiscs[i], "fq"))
			return &tc->qdiscs[i];
	}
	return NULL;
}
