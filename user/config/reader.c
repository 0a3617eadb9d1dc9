/*
 * inih splits keys from values. It reports no line numbers or empty sections, cuts long section
 * names short and knows no quotes, so the reader that feeds it sees to headers and comments.
 */
#include "config/reader.h"

#include <ctype.h>
#include <errno.h>
#include <ini.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/decode.h"
#include "config/keys.h"

#define MAX_LINE_BYTES 65536

struct reader {
	const struct ini_format *format;
	char *rest;
	unsigned int line;
	int err;
	const struct section_kind *kind; /* NULL before the first section */
	void *section;
	char where[2 * MAX_NAME_BYTES];
	unsigned int key_lines[MAX_SECTION_KEYS];
};

int ini_open_once(unsigned int *opened_on, unsigned int line)
{
	if (*opened_on)
		return fail(-EINVAL, "this section is already on line %u", *opened_on);
	*opened_on = line;
	return 0;
}

static int open_section(struct reader *reader, char *header)
{
	const struct ini_format *format = reader->format;
	char *word, *name;
	int index;

	if (!text_ends_with(header, "]"))
		return fail(-EINVAL, "the section header \"%.64s\" must end with ]", header);
	header[strlen(header) - 1] = '\0';
	name = text_trim(header + 1);
	word = strsep(&name, " \t");
	index = text_choose(word, format->section_name, "section", "");
	if (index < 0)
		return index;
	reader->kind = format->section_kind((size_t)index);
	name = name ? unquote(text_trim(name)) : "";
	if (reader->kind->label && !*name)
		return fail(-EINVAL, "the section needs a name, as in [%s %s]", word,
			    reader->kind->label);
	if (!reader->kind->label && *name)
		return fail(-EINVAL, "the section takes no name; write [%s]", word);

	memset(reader->key_lines, 0, sizeof(reader->key_lines));
	text_set(reader->where, sizeof(reader->where), " in [%s%s%s]", reader->kind->name,
		 *name ? " " : "", name);
	return reader->kind->open(format->target, name, reader->line, &reader->section);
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
	struct reader *reader = context;
	char *line = reader->err ? NULL : strsep(&reader->rest, "\n");

	if (!line)
		return NULL;
	reader->line++;
	buffer[0] = '\0';
	line = without_comment(line);
	if (line[0] == '[')
		reader->err = open_section(reader, line);
	else if (strlen(line) >= (size_t)size)
		reader->err = fail(-E2BIG, "the line is longer than %d KiB", MAX_LINE_BYTES >> 10);
	else if (line[0] && !strpbrk(line, "=:"))
		reader->err =
			fail(-EINVAL, "expected key = value or [section], not \"%.64s\"", line);
	else
		text_set(buffer, (size_t)size, "%s", line);
	return reader->err ? NULL : buffer;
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

static int set_key(struct reader *reader, const char *name, const char *value)
{
	const struct section_kind *kind = reader->kind;
	AUTO_FREE char *copy = must_strdup(value);
	const char *bare = unquote(copy);
	bool repeats;
	int key, err;

	if (!kind)
		return check_version(name, bare);
	key = text_choose(name, kind->key_name, "key", reader->where);
	if (key < 0)
		return key;
	if (!*bare)
		return fail(-EINVAL, "%s has no value", name);
	repeats = (size_t)key < kind->repeating_keys;
	if (reader->key_lines[key] && !repeats)
		return fail(-EINVAL, "%s is already set on line %u; keep one", name,
			    reader->key_lines[key]);
	reader->key_lines[key] = reader->line;

	err = kind->set(reader->section, (size_t)key, repeats ? value : bare);
	return err ? fail_within(err, "%s", name) : 0;
}

static int on_key(void *context, const char *section, const char *name, const char *value)
{
	struct reader *reader = context;

	(void)section;
	reader->err = set_key(reader, name, value);
	return !reader->err;
}

int ini_read(const char *path, const struct ini_format *format)
{
	struct reader reader = { .format = format };
	AUTO_FREE char *text = NULL;
	int err = decode_file(path, MAX_CONFIG_BYTES, &text);

	if (err)
		return err;

	ini_allow_multiline = false;
	ini_allow_inline_comments = false;
	ini_max_line = MAX_LINE_BYTES;
	reader.rest = text;
	if (ini_parse_stream(next_line, &reader, on_key, &reader) && !reader.err)
		return fail(-EINVAL, "%s is not an INI file", path);

	err = reader.err;
	if (!err) {
		reader.line = 0;
		err = format->validate(format->target, &reader.line);
	}
	if (err && reader.line)
		return fail_within(err, "%s:%u", path, reader.line);
	return err ? fail_within(err, "%s", path) : 0;
}
