/* Prints a configuration so that loading the output gives the same one. */
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/ini.h"
#include "maps.h"

static void print_word(const char *word, FILE *out)
{
	AUTO_FREE char *printable = text_printable(word);
	const char *quote = strchr(word, '"') ? "'" : "\"";

	if (!strpbrk(word, " \t,#;") && !strchr("\"'", word[0]))
		quote = "";
	fprintf(out, "%s%s%s", quote, printable, quote);
}

static void print_header(const char *kind, const char *name, FILE *out)
{
	fprintf(out, "\n[%s ", kind);
	print_word(name, out);
	fputs("]\n", out);
}

static void print_words(const char *key, char *const *words, size_t count, FILE *out)
{
	for (size_t i = 0; i < count; i++) {
		fprintf(out, "%s = ", key);
		print_word(words[i], out);
		fputc('\n', out);
	}
}

static void print_rate(const char *key, const struct rate *rate, FILE *out)
{
	if (rate->per_second > 0)
		fprintf(out, "%s = %s\n", key, spell_rate(rate).text);
}

static void print_resource(const struct resource_config *resource, FILE *out)
{
	print_header("resource", resource->name, out);
	print_words("device", &resource->device, 1, out);
	fprintf(out, "gate = %s\n", gate_name(resource->gate));
	fprintf(out, "controller = %s\n", controller_name(resource->controller));
	if (resource->controller == CONTROLLER_PID)
		fprintf(out, "filter = %s\n", filter_name(resource->filter));
	fprintf(out, "period = %s\n", spell_time(resource->period_ns).text);
	if (resource->gate == GATE_DELAY || resource->max_delay_ns != MAX_DELAY_NS)
		fprintf(out, "max_delay = %s\n", spell_time(resource->max_delay_ns).text);
	print_rate("max", &resource->max, out);
}

static void print_class(const struct class_config *class, FILE *out)
{
	print_header("class", class->name, out);
	print_words("cgroup", class->cgroups.items, class->cgroups.count, out);
	print_words("unit", class->units.items, class->units.count, out);
	print_words("initiator", class->initiators.items, class->initiators.count, out);
	print_words("resource", class->resources.items, class->resources.count, out);
	for (size_t i = 0; i < class->goal_count; i++)
		fprintf(out, "latency = %s\n", spell_goal(&class->goals[i]).text);
	print_rate("min", &class->min, out);
	print_rate("max", &class->max, out);
	fprintf(out, "weight = %.10g\n", class_weight(class));
}

void config_print(const struct config *config, FILE *out)
{
	fprintf(out, "version = %d\n", CONFIG_VERSION);
	for (size_t i = 0; i < config->resource_count; i++)
		print_resource(&config->resources[i], out);
	for (size_t id = CLASS_OTHER + 1; id < config->class_count; id++)
		print_class(&config->classes[id], out);
	if (config->classes[CLASS_OTHER].line)
		print_class(&config->classes[CLASS_OTHER], out);
}
