/* Prints a configuration so that loading the output gives the same one. */
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/bands.h"
#include "config/cluster.h"
#include "config/guest.h"
#include "config/ini.h"
#include "maps.h"

static void print_word(const char *word, FILE *out)
{
	AUTO_FREE char *copy = must_strdup(word);
	const char *quote = strchr(word, '"') ? "'" : "\"";

	if (!strpbrk(word, " \t,#;=") && !strchr("\"'", word[0]))
		quote = "";
	fputs(quote, out);

	/* A file may have tabs, and no way to spell one. */
	for (char *rest = copy, *part; (part = strsep(&rest, "\t"));) {
		AUTO_FREE char *printable = text_printable(part);

		fprintf(out, "%s%s", printable, rest ? "\t" : quote);
	}
}

void config_print_header(const char *kind, const char *name, FILE *out)
{
	fprintf(out, "\n[%s ", kind);
	print_word(name, out);
	fputs("]\n", out);
}

void config_print_value(const char *key, const char *value, FILE *out)
{
	fprintf(out, "%s = ", key);
	print_word(value, out);
	fputc('\n', out);
}

static void print_words(const char *key, char *const *words, size_t count, FILE *out)
{
	for (size_t i = 0; i < count; i++)
		config_print_value(key, words[i], out);
}

static void print_units(const struct strings *units, FILE *out)
{
	for (size_t i = 0; i < units->count; i++) {
		enum guest_kind kind;
		const char *id = guest_split(units->items[i], &kind);

		config_print_value(id ? guest_kind_name(kind) : "unit", id ? id : units->items[i],
				   out);
	}
}

static void print_rate(const char *key, const struct rate *rate, FILE *out)
{
	if (rate->per_second > 0)
		fprintf(out, "%s = %s\n", key, spell_rate(rate).text);
}

static void print_point(const char *key, const struct load_point *point, FILE *out)
{
	if (point->latency_ns)
		fprintf(out, "%s = %.0fiops at %s\n", key, point->iops,
			spell_time(point->latency_ns).text);
}

static void print_controller(const struct resource_config *resource, FILE *out)
{
	fprintf(out, "controller = %s\n", controller_name(resource->controller));
	if (resource->controller == CONTROLLER_PID)
		fprintf(out, "filter = %s\n", filter_name(resource->filter));
	if (resource->reset != RESET_PROBE)
		fprintf(out, "reset = %s\n", reset_name(resource->reset));
	if (resource->gain_per_ms > 0)
		fprintf(out, "gain = %s\n", spell_number(resource->gain_per_ms).text);
	print_point("low", &resource->low, out);
	print_point("high", &resource->high, out);
}

static void print_allocator(const struct resource_config *resource, FILE *out)
{
	const struct learning_config *learning = &resource->learning;

	fprintf(out, "allocator = %s\n", allocator_name(resource->allocator));
	if (learning->period_ns != default_learning.period_ns)
		fprintf(out, "learn_period = %s\n", spell_time(learning->period_ns).text);
	if (learning->step != default_learning.step)
		fprintf(out, "learn_step = %s%%\n", spell_number(100 * learning->step).text);
	if (learning->memory != default_learning.memory)
		fprintf(out, "learn_memory = %s%%\n", spell_number(100 * learning->memory).text);
	if (learning->history != default_learning.history)
		fprintf(out, "learn_history = %zu\n", learning->history);
	if (learning->search != default_learning.search)
		fprintf(out, "learn_search = %s\n", search_name(learning->search));
}

static void print_resource(const struct resource_config *resource, FILE *out)
{
	config_print_header("resource", resource->name, out);
	config_print_value("device", resource->device, out);
	fprintf(out, "gate = %s\n", gate_name(resource->gate));
	print_controller(resource, out);
	print_allocator(resource, out);
	fprintf(out, "period = %s\n", spell_time(resource->period_ns).text);
	if (resource->gate == GATE_DELAY || resource->max_delay_ns != MAX_DELAY_NS)
		fprintf(out, "max_delay = %s\n", spell_time(resource->max_delay_ns).text);
	print_rate("max", &resource->max, out);
}

static void print_class(const struct class_config *class, bool banded, FILE *out)
{
	config_print_header("class", class->name, out);
	print_words("cgroup", class->cgroups.items, class->cgroups.count, out);
	print_units(&class->units, out);
	print_words("initiator", class->initiators.items, class->initiators.count, out);
	print_words("resource", class->resources.items, class->resources.count, out);
	for (size_t i = 0; i < class->goal_count; i++)
		fprintf(out, "%slatency = %s\n", class->goals[i].is_sync ? "sync_" : "",
			spell_goal(&class->goals[i]).text);
	print_rate("min", &class->min, out);
	print_rate("max", &class->max, out);

	/* With bands, the default weight depends on the resource. */
	if (class->weight > 0 || !banded)
		fprintf(out, "weight = %.10g\n", class_weight(class, false));
}

static void print_band(const struct band_config *band, FILE *out)
{
	fprintf(out, "\n[band %u]\n", band->number);
	print_words("resource", band->resources.items, band->resources.count, out);
	print_rate("up_to", &band->up_to, out);
	for (size_t i = 0; i < band->share_count; i++) {
		fputs(i ? ", " : "share = ", out);
		print_word(band->shares[i].class, out);
		fprintf(out, " %s%%", spell_number(100 * band->shares[i].part).text);
	}
	fputc('\n', out);
}

static void print_daemon(const struct daemon_config *daemon, FILE *out)
{
	if (daemon->metrics.address_bytes || daemon->container_socket)
		fputs("\n[daemon]\n", out);
	if (daemon->metrics.address_bytes)
		fprintf(out, "metrics = %s\n", daemon->metrics.text);
	if (daemon->container_socket)
		config_print_value("container_socket", daemon->container_socket, out);
}

static void print_kubernetes(const struct kubernetes_config *kubernetes, FILE *out)
{
	fputs("\n[kubernetes]\n", out);
	for (size_t key = 0; key < KUBERNETES_TEXT_KEYS; key++) {
		if (kubernetes->values[key])
			config_print_value(kubernetes_key_name(key), kubernetes->values[key], out);
	}
	fprintf(out, "min_latency = %s\n", spell_time(kubernetes_min_latency_ns(kubernetes)).text);
}

void config_print(const struct config *config, FILE *out)
{
	fprintf(out, "version = %d\n", CONFIG_VERSION);
	if (config->finds_disks) {
		struct resource_config found = config->of_found_disks;

		found.name = (char[]){ "disks" };
		found.device = (char[]){ USED_DISKS };
		print_resource(&found, out);
	}
	for (size_t i = 0; i < config->resource_count; i++)
		print_resource(&config->resources[i], out);
	for (size_t id = CLASS_OTHER + 1; id < config->class_count; id++)
		print_class(&config->classes[id], config->band_count, out);
	if (config->classes[CLASS_OTHER].line)
		print_class(&config->classes[CLASS_OTHER], config->band_count, out);
	for (size_t i = 0; i < config->band_count; i++)
		print_band(&config->bands[i], out);
	print_daemon(&config->daemon, out);
	cluster_print(&config->cluster, out);
	if (config->kubernetes.line)
		print_kubernetes(&config->kubernetes, out);
}
