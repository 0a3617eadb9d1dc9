#include "view/gnuplot.h"

#include <errno.h>
#include <spawn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "base/log.h"
#include "base/text.h"

/* gnuplot's standard streams, as files in memory: pipes could fill, and block both sides. */
struct streams {
	FILE *of[STDERR_FILENO + 1];
};

static void streams_close(struct streams *streams)
{
	for (size_t fd = 0; fd < ARRAY_SIZE(streams->of); fd++)
		auto_fclose(&streams->of[fd]);
}

/* Its last line says why; those before it quote the command. */
static int explain_failure(FILE *messages)
{
	char line[256], last[256] = "it was killed";

	rewind(messages);
	while (fgets(line, sizeof(line), messages)) {
		if (*text_trim(line))
			text_set(last, sizeof(last), "%s", text_trim(line));
	}
	return fail(-EIO, "gnuplot failed: %s", last);
}

static int run(const struct streams *streams)
{
	char *argv[] = { "gnuplot", "--default-settings", NULL };
	posix_spawn_file_actions_t actions;
	int err, status;
	pid_t child;

	posix_spawn_file_actions_init(&actions);
	for (int fd = 0; fd <= STDERR_FILENO; fd++)
		posix_spawn_file_actions_adddup2(&actions, fileno(streams->of[fd]), fd);
	err = posix_spawnp(&child, argv[0], &actions, NULL, argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	if (err)
		return fail(-err, "cannot run gnuplot: %s%s", strerror(err),
			    err == ENOENT ? "; on Debian, install gnuplot-nox" : "");
	if (waitpid(child, &status, 0) < 0)
		return fail_errno("cannot wait for gnuplot");
	return status ? explain_failure(streams->of[STDERR_FILENO]) : 0;
}

static int save(FILE *picture, const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "we");
	char bytes[BUFSIZ];
	size_t length;

	rewind(picture);
	while (file && (length = fread(bytes, 1, sizeof(bytes), picture)))
		fwrite(bytes, 1, length, file);
	return !file || fflush(file) || ferror(file) ? fail_errno("cannot write %s", path) : 0;
}

int gnuplot_draw(const struct recorded_resource *resource, enum picture_format format,
		 const char *path)
{
	__attribute__((cleanup(streams_close))) struct streams streams = {};

	for (size_t fd = 0; fd < ARRAY_SIZE(streams.of); fd++) {
		int memory = memfd_create("gnuplot", MFD_CLOEXEC);

		streams.of[fd] = memory < 0 ? NULL : fdopen(memory, "w+");
		if (!streams.of[fd])
			return fail_errno("cannot prepare gnuplot's input");
	}
	plot_write(resource, format, streams.of[STDIN_FILENO]);
	if (fseek(streams.of[STDIN_FILENO], 0, SEEK_SET))
		return fail_errno("cannot prepare gnuplot's input");
	return run(&streams) ?: save(streams.of[STDOUT_FILENO], path);
}
