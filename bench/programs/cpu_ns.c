/* cpu_ns PID...: prints their CPU time. /proc gives it only in ticks, or without ended threads. */
#include <err.h>
#include <inttypes.h>
#include <time.h>

#include "base/base.h"

int main(int argc, char **argv)
{
	uint64_t sum_ns = 0;

	for (int i = 1; i < argc; i++) {
		struct timespec used;
		clockid_t clock;

		if (clock_getcpuclockid((pid_t)strtol(argv[i], NULL, 10), &clock) ||
		    clock_gettime(clock, &used))
			errx(1, "there is no process %s", argv[i]);
		sum_ns += (uint64_t)used.tv_sec * NSEC_PER_SEC + (uint64_t)used.tv_nsec;
	}
	printf("%" PRIu64 "\n", sum_ns);
	return 0;
}
