/*
 * bare_hooks TRACEPOINT...: until it is killed, runs at each a program that only reads the clock.
 * That is the least that timing an I/O can cost.
 */
#include <bpf/bpf.h>
#include <err.h>

#include "base/base.h"

int main(int argc, char **argv)
{
	static const struct bpf_insn code[] = {
		{ .code = BPF_JMP | BPF_CALL, .imm = BPF_FUNC_ktime_get_ns },
		{ .code = BPF_ALU64 | BPF_MOV | BPF_K, .dst_reg = BPF_REG_0 },
		{ .code = BPF_JMP | BPF_EXIT },
	};

	for (int i = 1; i < argc; i++) {
		int fd = bpf_prog_load(BPF_PROG_TYPE_RAW_TRACEPOINT, "bare", "Dual MIT/GPL", code,
				       ARRAY_SIZE(code), NULL);

		if (fd < 0 || bpf_raw_tracepoint_open(argv[i], fd) < 0)
			err(1, "cannot hook %s", argv[i]);
	}
	return pause();
}
