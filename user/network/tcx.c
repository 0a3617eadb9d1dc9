#include "network/tcx.h"

#include <bpf/bpf.h>

#include "network/tc.h"

/* BPF_F_BEFORE. With no program to go before, it means first. */
#define ATTACH_FIRST (1U << 3)

int tcx_read(uint32_t ifindex, enum tcx_hook hook, struct tcx_chain *chain)
{
	int err;

	chain->count = MAX_TCX_PROGRAMS;
	err = bpf_prog_query((int)ifindex, (enum bpf_attach_type)hook, 0, NULL, chain->ids,
			     &chain->count);
	if (err)
		chain->count = 0;
	return err;
}

static bool has(const struct tcx_chain *chain, uint32_t program_id)
{
	for (uint32_t i = 0; i < chain->count; i++) {
		if (chain->ids[i] == program_id)
			return true;
	}
	return false;
}

/* Each program is overtaken only once, or two daemons would do so by turns for ever. */
static bool is_in_place(const struct tcx_link *link, const struct tcx_chain *chain,
			uint32_t program_id)
{
	for (uint32_t i = 0; i < chain->count; i++) {
		if (chain->ids[i] == program_id)
			return true;
		if (!has(&link->overtaken, chain->ids[i]))
			break;
	}
	return false;
}

int tcx_keep_first(struct tcx_link *link, uint32_t ifindex, enum tcx_hook hook, uint32_t program_id)
{
	LIBBPF_OPTS(bpf_link_create_opts, options, .flags = ATTACH_FIRST);
	struct tcx_chain chain;
	int err = tcx_read(ifindex, hook, &chain), fd;

	if (err || is_in_place(link, &chain, program_id))
		return err;
	tcx_close(link);
	fd = bpf_link_create(own_program_fd(program_id), (int)ifindex, (enum bpf_attach_type)hook,
			     &options);
	if (fd < 0)
		return fd;
	*link = (struct tcx_link){ fd, chain };
	return 0;
}

void tcx_close(struct tcx_link *link)
{
	if (link->fd)
		close(link->fd);
	link->fd = 0;
}
