/*
 * inih splits keys from values. It reports no line numbers or empty sections, cuts long section
 * names short and knows no quotes, so the reader that feeds it sees to headers and comments.
 */
#include <ctype.h>
#include <errno.h>
#include <ini.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/decode.h"
#include "config/ini.h"
#include "config/keys.h"
#include "maps.h"

#define MAX_LINE_BYTES 65536

enum section {
	SECTION_RESOURCE,
	SECTION_CLASS,
	SECTION_NONE,
};

struct loader {
	struct config *config;
	char *rest;
	unsigned int line;
	int err;
	enum section section;
	size_t index; /* of the section, among those of its kind */
	char where[MAX_NAME_BYTES + sizeof(" in [resource ]")];
	unsigned int key_lines[CLASS_KEYS + RESOURCE_KEYS];
};

static const char *section_name(size_t section)
{
	static const char *const names[] = { "resource", "class", NULL };

	return names[section];
}

static int open_class(struct loader *loader, const char *name)
{
	struct class_config *other = &loader->config->classes[CLASS_OTHER];

	if (strcmp(name, other->name) == 0 && !other->line) {
		loader->index = CLASS_OTHER;
		other->line = loader->line;
		return 0;
	}
	loader->index = loader->config->class_count;
	return config_add_class(loader->config, name, loader->line);
}

static int open_section(struct loader *loader, char *header)
{
	char *kind, *name;
	int section;

	if (!text_ends_with(header, "]"))
		return fail(-EINVAL, "the section header \"%.64s\" must end with ]", header);
	header[strlen(header) - 1] = '\0';
	name = text_trim(header + 1);
	kind = strsep(&name, " \t");
	section = text_choose(kind, section_name, "section", "");
	if (section < 0)
		return section;
	name = name ? unquote(text_trim(name)) : NULL;
	if (!name || !*name)
		return fail(-EINVAL, "the section needs a name, as in [%s NAME]", kind);

	loader->section = (enum section)section;
	memset(loader->key_lines, 0, sizeof(loader->key_lines));
	text_set(loader->where, sizeof(loader->where), " in [%s %s]", section_name(loader->section),
		 name);
	if (section == SECTION_CLASS)
		return open_class(loader, name);
	loader->index = loader->config->resource_count;
	return config_add_resource(loader->config, name, loader->line);
}

/* A comment starts with # or ; at the start of a word, outside quotes. */
static char *without_comment(char *line)
{
	for (char *at = line; *at; at++) {
		bool starts_word = at == line || isspace((unsigned char)at[-1]);
		char *closing = strchr("\"'", *at) ? strchr(at + 1, *at) : NULL;

		if (closing && (starts_word || strchr("=,", at[-1]))) {
			at = closing;
		} else if (strchr("#;", *at) && (starts_word || strchr("]\"'", at[-1]))) {
			*at = '\0';
			break;
		}
	}
	return text_trim(line);
}

static char *next_line(char *buffer, int size, void *context)
{
	struct loader *loader = context;
	char *line = loader->err ? NULL : strsep(&loader->rest, "\n");

	if (!line)
		return NULL;
	loader->line++;
	buffer[0] = '\0';
	line = without_comment(line);
	if (line[0] == '[')
		loader->err = open_section(loader, line);
	else if (strlen(line) >= (size_t)size)
		loader->err = fail(-E2BIG, "the line is longer than %d KiB", MAX_LINE_BYTES >> 10);
	else if (line[0] && !strpbrk(line, "=:"))
		loader->err =
			fail(-EINVAL, "expected key = value or [section], not \"%.64s\"", line);
	else
		text_set(buffer, (size_t)size, "%s", line);
	return loader->err ? NULL : buffer;
}

static int check_version(const char *name, const char *value)
{
	double version;

	if (strcasecmp(name, "version") != 0)
		return fail(-EINVAL, "\"%.64s\" comes before any section; %s", name,
			    "put it under [resource NAME] or [class NAME]");
	if (parse_number(value, &version) || version != CONFIG_VERSION)
		return fail(-EINVAL, "this iopace reads version %d of the file, not \"%.64s\"",
			    CONFIG_VERSION, value);
	return 0;
}

static int set_key(struct loader *loader, const char *name, const char *value)
{
	bool in_class = loader->section == SECTION_CLASS;
	AUTO_FREE char *copy = must_strdup(value);
	const char *bare = unquote(copy);
	int key, err;

	if (loader->section == SECTION_NONE)
		return check_version(name, bare);
	key = text_choose(name, in_class ? class_key_name : resource_key_name, "key",
			  loader->where);
	if (key < 0)
		return key;
	if (!*bare)
		return fail(-EINVAL, "%s has no value", name);
	if (loader->key_lines[key] && !(in_class && class_key_repeats((enum class_key)key)))
		return fail(-EINVAL, "%s is already set on line %u; keep one", name,
			    loader->key_lines[key]);
	loader->key_lines[key] = loader->line;

	if (in_class)
		err = class_set(&loader->config->classes[loader->index], (enum class_key)key,
				value);
	else
		err = resource_set(&loader->config->resources[loader->index],
				   (enum resource_key)key, bare);
	return err ? fail_within(err, "%s", name) : 0;
}

static int on_key(void *context, const char *section, const char *name, const char *value)
{
	struct loader *loader = context;

	(void)section;
	loader->err = set_key(loader, name, value);
	return !loader->err;
}

int config_load(const char *path, struct config *config)
{
	struct loader loader = { .config = config, .section = SECTION_NONE };
	AUTO_FREE char *text = NULL;
	int err = decode_file(path, MAX_CONFIG_BYTES, &text);

	if (err)
		return err;

	ini_allow_multiline = false;
	ini_allow_inline_comments = false;
	ini_max_line = MAX_LINE_BYTES;
	loader.rest = text;
	if (ini_parse_stream(next_line, &loader, on_key, &loader) && !loader.err)
		return fail(-EINVAL, "%s is not an INI file", path);

	err = loader.err ? loader.err : config_validate(config, &loader.line);
	if (err && loader.line)
		return fail_within(err, "%s:%u", path, loader.line);
	return err ? fail_within(err, "%s", path) : 0;
}
