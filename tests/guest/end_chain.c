/*
 * end_chain INTERFACE: until it is killed, has a program first in both tcx chains that passes every
 * packet and ends the chain, as Cilium's do.
 */
#include <bpf/bpf.h>
#include <err.h>
#include <linux/pkt_cls.h>
#include <net/if.h>

#include "network/tcx.h"

int main(int argc, char **argv)
{
	static const struct bpf_insn pass[] = {
		{ .code = BPF_ALU64 | BPF_MOV | BPF_K, .imm = TC_ACT_OK },
		{ .code = BPF_JMP | BPF_EXIT },
	};
	int program = bpf_prog_load(BPF_PROG_TYPE_SCHED_CLS, "end_chain", "GPL", pass,
				    ARRAY_SIZE(pass), NULL);
	uint32_t ifindex = argc == 2 ? if_nametoindex(argv[1]) : 0;
	struct tcx_link ingress = {}, egress = {};
	struct bpf_prog_info info = {};
	__u32 size = sizeof(info);

	if (bpf_obj_get_info_by_fd(program, &info, &size) ||
	    tcx_keep_first(&ingress, ifindex, TCX_HOOK_INGRESS, info.id) ||
	    tcx_keep_first(&egress, ifindex, TCX_HOOK_EGRESS, info.id))
		err(1, "cannot attach");
	return pause();
}
