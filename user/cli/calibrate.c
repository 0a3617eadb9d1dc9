/* `calibrate`: measures a resource, and suggests goals and gains for it. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "inspect/calibration.h"

#define DEFAULT_ACCURACY 0.05
#define MIN_ACCURACY 0.001
#define MAX_ACCURACY 0.5
#define DEFAULT_SIZE_BYTES 4096
#define SECTOR_BYTES 512
#define MAX_SIZE_BYTES ((size_t)4 << 20)

static int take_options(const struct arguments *arguments, struct calibration *calibration)
{
	const char *accuracy = arguments->options[OPTION_ACCURACY],
		   *size = arguments->options[OPTION_SIZE];

	if (accuracy &&
	    parse_percentage(accuracy, MIN_ACCURACY, MAX_ACCURACY, &calibration->accuracy))
		return fail_within(-EINVAL, "--accuracy");
	if (size && parse_size(size, SECTOR_BYTES, MAX_SIZE_BYTES, &calibration->load.size_bytes))
		return fail_within(-EINVAL, "--size");
	return 0;
}

static int add_device(struct load *load, const struct device *device)
{
	AUTO_FREE char *path = must_format("/dev/%s", device->name);
	AUTO_FREE char *before = load->files;
	AUTO_CLOSE int fd = -1;
	int block_bytes;

	/* sysfs writes a slash in a name as "!". */
	for (char *mark = path; (mark = strchr(mark, '!'));)
		*mark = '/';
	load->files = must_format("%s%s%s", before ? before : "", before ? ":" : "", path);
	fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	if (fd < 0 && errno == EACCES)
		return fail(-EACCES, "cannot read %s; run it with sudo", path);
	if (fd < 0 || ioctl(fd, BLKSSZGET, &block_bytes))
		return fail_errno("cannot read %s", path);
	if (load->size_bytes % (size_t)block_bytes)
		return fail(
			-EINVAL,
			"--size: %zu bytes is no multiple of the %d in a block of %s; write one like 4KiB",
			load->size_bytes, block_bytes, path);
	return 0;
}

/* The fronts that were named, or else the disks. */
static int find_files(const struct storage *storage, struct load *load)
{
	int err = 0;

	for (size_t i = storage->front ? storage->disk_count : 0; !err && i < storage->count; i++)
		err = add_device(load, &storage->devices[i]);
	return err;
}

static enum exit_status calibrate(const struct arguments *arguments, struct instance *instance)
{
	struct calibration calibration = { .accuracy = DEFAULT_ACCURACY,
					   .load.size_bytes = DEFAULT_SIZE_BYTES };
	const char *device = arguments->options[OPTION_DEVICE];
	AUTO_FREE char *files = NULL;
	AUTO_CONFIG struct config config;
	struct storage storage = {};
	int err;

	(void)instance;
	config_init(&config);
	err = take_options(arguments, &calibration);
	err = err ? err : add_resource_from_options(arguments, &config, device);
	if (err || storage_find(device, &storage)) {
		storage_free(&storage);
		return give_up(EXIT_USAGE);
	}
	err = find_files(&storage, &calibration.load);
	files = calibration.load.files;
	storage_free(&storage);
	if (err)
		return give_up(err == -EINVAL ? EXIT_USAGE : EXIT_FAILED);

	log_line("warning: this reads from %s for some minutes, at times as fast as it goes; %s",
		 files, "whatever else uses it will be slowed. Nothing is written");
	if (calibration_run(&calibration))
		return give_up(EXIT_FAILED);
	calibration_print(&calibration, config.resources->name, config.resources->device, stdout);
	return EXIT_DONE;
}

const struct command calibrate_command = {
	.name = "calibrate",
	.usage = "calibrate --device DEV [--accuracy PERCENT] [--size SIZE]",
	.summary = "Measure a resource under load, and suggest goals and gains",
	.details =
		"It only reads, with fio, but it saturates the device for part of some minutes.\n"
		"It prints a section to paste into the configuration.",
	.options = WITH(DEVICE) | WITH(ACCURACY) | WITH(SIZE),
	.required = WITH(DEVICE),
	.run = calibrate,
};
