/*
 * loops add FILE COUNT: makes new loop devices on a file, and prints their paths.
 * loops remove PATH...: removes them, which losetup cannot.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/wait.h>

#include "base/memory.h"

#define PREFIX "/dev/loop"

/* A removal mostly sleeps, for tens of milliseconds. */
#define REMOVERS 100

#define REMOVAL_TRIES 100
#define RETRY_US 50000

static void add(int control, int file)
{
	struct loop_config config = { .fd = (__u32)file };
	int number = ioctl(control, LOOP_CTL_ADD, -1);
	AUTO_FREE char *path = must_format(PREFIX "%d", number);
	AUTO_CLOSE int device = open(path, O_RDWR);

	if (number >= 0)
		puts(path);
	if (device < 0 || ioctl(device, LOOP_CONFIGURE, &config))
		err(1, "cannot make a loop device");
}

/* udev may have it open for a moment. */
static bool take_away(int control, const char *path)
{
	int device = open(path, O_RDWR);

	ioctl(device, LOOP_CLR_FD);
	close(device);
	for (int i = 0; i < REMOVAL_TRIES; i++) {
		if (ioctl(control, LOOP_CTL_REMOVE, strtol(path + strlen(PREFIX), NULL, 10)) >= 0)
			return true;
		if (errno == EBUSY)
			usleep(RETRY_US);
	}
	warn("cannot remove %s", path);
	return false;
}

static int take_all_away(int control, char **paths, int count)
{
	bool failed = false;

	for (int first = 0; first < count && first < REMOVERS; first++) {
		if (fork())
			continue;
		for (int i = first; i < count; i += REMOVERS)
			failed |= !take_away(control, paths[i]);
		_exit(failed);
	}
	for (int status; wait(&status) > 0;)
		failed |= status != 0;
	return failed;
}

int main(int argc, char **argv)
{
	int control = open("/dev/loop-control", O_RDWR), file;

	if (control < 0)
		err(1, "/dev/loop-control");
	if (argc > 1 && strcmp(argv[1], "remove") == 0)
		return take_all_away(control, argv + 2, argc - 2);
	if (argc != 4 || strcmp(argv[1], "add") != 0)
		errx(2, "give add FILE COUNT, or remove PATH...");
	file = open(argv[2], O_RDWR);
	if (file < 0)
		err(1, "%s", argv[2]);
	for (long count = strtol(argv[3], NULL, 10); count > 0; count--)
		add(control, file);
	return 0;
}
