/* timing COMMAND...: runs a command, during which the kernel times every BPF program. */
#include <bpf/bpf.h>
#include <err.h>
#include <fcntl.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	int fd = bpf_enable_stats(BPF_STATS_RUN_TIME);

	if (argc < 2)
		errx(2, "give a command");
	if (fd < 0 || fcntl(fd, F_SETFD, 0))
		err(1, "cannot time BPF programs");
	execvp(argv[1], argv + 1);
	err(1, "%s", argv[1]);
}
