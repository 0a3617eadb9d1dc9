/* `report`: plots a trace, and sums it up. */
#include <errno.h>
#include <string.h>
#include <strings.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cli/command.h"
#include "view/gnuplot.h"
#include "view/summary.h"

/* From the dot on, or else the end of the path. */
static const char *extension_of(const char *path)
{
	const char *name = basename(path), *dot = strrchr(name, '.');

	return dot && dot > name ? dot : name + strlen(name);
}

static int choose_picture(const struct arguments *arguments, char **path,
			  enum picture_format *format)
{
	const char *trace = arguments->operands[0], *output = arguments->options[OPTION_OUTPUT];

	if (!output && strncmp(trace, "/dev/", strlen("/dev/")) == 0 &&
	    strncmp(trace, "/dev/shm/", strlen("/dev/shm/")) != 0)
		return fail(-EINVAL, "the picture cannot go beside %s; name it with -o", trace);
	*path = output ? must_strdup(output)
		       : must_format("%.*s.svg", (int)(extension_of(trace) - trace), trace);
	*format = strcasecmp(extension_of(*path), ".png") == 0 ? PICTURE_PNG : PICTURE_SVG;
	if (*format == PICTURE_SVG && strcasecmp(extension_of(*path), ".svg") != 0)
		return fail(-EINVAL, "the picture %s must end in .svg or .png", *path);
	if (file_is_same(*path, trace))
		return fail(-EINVAL, "the picture would overwrite %s; name another with -o", trace);
	return 0;
}

static double ios_of(const struct recorded_resource *resource)
{
	double ios = 0;

	for (size_t i = 0; i < resource->class_count; i++)
		ios += summarise(&resource->classes[i], SUBJECT_IO).count;
	return ios;
}

/* The one of that name, or without a name the busiest. Gives NULL after a fail(). */
static const struct recorded_resource *choose_resource(const struct recording *recording,
						       const char *name)
{
	const struct recorded_resource *chosen = NULL;
	double most_ios = -1;
	char names[256] = "";

	for (size_t i = 0; i < recording->resource_count; i++) {
		const struct recorded_resource *resource = &recording->resources[i];
		double ios = name ? 0 : ios_of(resource);

		if (name ? strcmp(resource->name, name) == 0 : ios > most_ios) {
			chosen = resource;
			most_ios = ios;
		}
		text_append(names, sizeof(names), "%s%s", i ? ", " : "", resource->name);
	}
	if (!chosen)
		fail(-ENOENT, "the trace has no resource \"%.64s\"; choose from %s", name, names);
	return chosen;
}

static enum exit_status report(const struct arguments *arguments, struct instance *instance)
{
	const char *trace = arguments->operands[0], *name = arguments->options[OPTION_RESOURCE];
	AUTO_PAGE struct page page = { .width = terminal_width(stdout) };
	AUTO_RECORDING struct recording recording = {};
	enum picture_format format = PICTURE_SVG;
	const struct recorded_resource *chosen;
	AUTO_FREE char *path = NULL;
	AUTO_FREE char *note = NULL;

	(void)instance;
	if (choose_picture(arguments, &path, &format) || trace_load(trace, &recording))
		return give_up(EXIT_USAGE);
	chosen = choose_resource(&recording, name);
	if (!chosen)
		return give_up(EXIT_USAGE);
	if (gnuplot_draw(chosen, format, path))
		return give_up(EXIT_FAILED);
	if (recording.cut_line)
		log_line("warning: %s:%u: the last row is cut off, and is left out", trace,
			 recording.cut_line);

	for (size_t i = 0; i < recording.resource_count; i++) {
		if (name && &recording.resources[i] != chosen)
			continue;
		summary_put(&recording.resources[i], &page);
		page_end_line(&page);
	}
	note = must_format("%s shows %s%s.", path, chosen->name,
			   name || recording.resource_count == 1
				   ? ""
				   : ", the busiest; --resource plots another");
	page_wrap(&page, 0, note);
	page_print(&page, stdout);
	return EXIT_DONE;
}

const struct command report_command = {
	.name = "report",
	.usage = "report TRACE [-o FILE] [--resource NAME]",
	.summary = "Plot a trace, and sum it up",
	.details = "TRACE is a file that --trace wrote. It needs gnuplot, and no root.",
	.operands = { "TRACE" },
	.options = WITH(OUTPUT) | WITH(RESOURCE),
	.run = report,
};
