/*
 * Preloaded into iopace, this kills it at moment KILL_AT. There is one moment before and one after
 * each time that a record of the journal is put in place or deleted, and so one on each side of
 * every write to a setting. The watchdog is kept from starting.
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "daemon/watchdog.h"

__attribute__((constructor)) static void end_watchdog(void)
{
	if (strcmp(program_invocation_name, WATCHDOG_NAME) == 0)
		_exit(0);
}

static void pass_moment(const char *path)
{
	static atomic_long moments;
	const char *wanted = getenv("KILL_AT");

	if (wanted && strstr(path, "/journal.d/") && ++moments == strtol(wanted, NULL, 10))
		raise(SIGKILL);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int rename(const char *from, const char *to)
{
	int result;

	pass_moment(to);
	result = renameat(AT_FDCWD, from, AT_FDCWD, to);
	pass_moment(to);
	return result;
}

int unlink(const char *path)
{
	int result;

	pass_moment(path);
	result = unlinkat(AT_FDCWD, path, 0);
	pass_moment(path);
	return result;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
