#include "inspect/fio.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "base/file.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/config.h"

#define MAX_OUTPUT_BYTES ((size_t)4 << 20)

/* As the shell has it. */
#define EXIT_NOT_FOUND 127

#define ADD(words, ...) (*APPEND((words)->items, (words)->count) = must_format(__VA_ARGS__))

/* --readonly makes fio itself refuse any write, and no file is made if the device goes. */
static void spell_out(const struct load *load, const struct spell *spells, size_t count,
		      struct strings *words)
{
	static const char *const fixed[] = {
		"fio",
		"--readonly",
		"--eta=never",
		"--output-format=json",
		"--thread",
		"--rw=randread",
		"--allow_file_create=0",
		"--direct=1",
		"--ioengine=libaio",
		"--iodepth=128",
		"--norandommap",
		"--randrepeat=0",
		"--time_based",
		"--rate_process=poisson",
		"--lat_percentiles=1",
		"--percentile_list=99",
	};

	for (size_t i = 0; i < ARRAY_SIZE(fixed); i++)
		ADD(words, "%s", fixed[i]);
	ADD(words, "--filename=%s", load->files);
	ADD(words, "--bs=%zu", load->size_bytes);
	for (size_t i = 0; i < count; i++) {
		ADD(words, "--name=%zu", i);
		ADD(words, "--stonewall");
		ADD(words, "--runtime=%ums", spells[i].duration_ms);
		if (spells[i].wanted_iops > 0)
			ADD(words, "--rate_iops=%.0f", fmax(1, spells[i].wanted_iops));
	}
	*APPEND(words->items, words->count) = NULL;
}

/* The load must not outlive this process, however that ends. */
static int run(char **argv, int output_fd, int errors_fd)
{
	pid_t parent = getpid(), child = fork();
	int status;

	if (child < 0)
		return fail_errno("cannot start fio");
	if (child == 0) {
		if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == parent &&
		    dup2(output_fd, STDOUT_FILENO) >= 0 && dup2(errors_fd, STDERR_FILENO) >= 0)
			execvp(argv[0], argv);
		_exit(EXIT_NOT_FOUND);
	}
	if (waitpid(child, &status, 0) < 0)
		return fail_errno("cannot wait for fio");
	if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_NOT_FOUND)
		return fail(-ENOENT,
			    "cannot run fio, which makes the load; install the package fio");
	return status ? -EIO : 0;
}

static int read_back(int fd, char **text)
{
	AUTO_FREE char *path = must_format("/proc/self/fd/%d", fd);

	return file_read(path, MAX_OUTPUT_BYTES, text, NULL);
}

/* fio may print notes before its document. */
static int take_results(const char *output, struct spell *spells, size_t count)
{
	AUTO_JSON json_object *document =
		strchr(output, '{') ? json_tokener_parse(strchr(output, '{')) : NULL;

	if (json_length(document, "jobs") != count)
		return fail(-EPROTO,
			    "cannot make sense of fio's output; it must be version 3 or later");
	for (size_t i = 0; i < count; i++) {
		json_object *read =
			json_object_object_get(json_element(document, "jobs", i), "read");
		json_object *latency = json_object_object_get(read, "lat_ns");

		spells[i].iops = json_number(read, "iops");
		spells[i].ios = json_number(read, "total_ios");
		spells[i].mean_ns = json_number(latency, "mean");
		spells[i].p99_ns =
			json_number(json_object_object_get(latency, "percentile"), "99.000000");
	}
	return 0;
}

int fio_read(const struct load *load, struct spell *spells, size_t count)
{
	AUTO_CLOSE int output_fd = memfd_create("output", MFD_CLOEXEC);
	AUTO_CLOSE int errors_fd = memfd_create("errors", MFD_CLOEXEC);
	AUTO_FREE char *text = NULL;
	struct strings words = {};
	int err;

	if (output_fd < 0 || errors_fd < 0)
		return fail_errno("cannot make room for fio's output");
	spell_out(load, spells, count, &words);
	err = run(words.items, output_fd, errors_fd);
	strings_free(&words);
	if (err == -EIO && !read_back(errors_fd, &text))
		return fail(err, "fio failed: %.*s", (int)strcspn(text, "\n"), *text ? text : "");
	err = err ? err : read_back(output_fd, &text);
	return err ? err : take_results(text, spells, count);
}
