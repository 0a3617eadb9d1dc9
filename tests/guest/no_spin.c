/*
 * Preloaded into fio. As it starts, fio times ten sleeps of a microsecond, and from then on spins
 * for the longest of them before each timed I/O. On a busy CPU that is milliseconds, and the
 * guest's one CPU also runs the array. So those sleeps end at once.
 */
#include <errno.h>
#include <time.h>

#define TRIAL_NS 1000

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int nanosleep(const struct timespec *duration, struct timespec *left)
{
	int err;

	if (duration->tv_sec == 0 && duration->tv_nsec == TRIAL_NS)
		return 0;
	err = clock_nanosleep(CLOCK_MONOTONIC, 0, duration, left);
	if (err)
		errno = err;
	return err ? -1 : 0;
}
