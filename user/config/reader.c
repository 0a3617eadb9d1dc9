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

#define TYPOGRAPHIC "a typographic quote; write \" instead"
#define INVISIBLE "an invisible character; type it again"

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
		return fail(-EINVAL, "this section is already on line %u; merge the two",
			    *opened_on);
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
	if (check_quotable(name))
		return -EINVAL;

	memset(reader->key_lines, 0, sizeof(reader->key_lines));
	text_set(reader->where, sizeof(reader->where), " in [%s%s%s]", reader->kind->name,
		 *name ? " " : "", name);
	return reader->kind->open(format->target, name, reader->line, &reader->section);
}

/* A comment starts with # or ;, but not within quotes or in the middle of a path. */
static char *without_comment(char *line)
{
	const char *word = line;

	for (char *at = line; *at; at++) {
		bool in_path = *word == '/' && at[1] && !isspace((unsigned char)at[1]);

		if (at == word && quoted_length(at)) {
			at += quoted_length(at) - 1;
			word = at + 1;
		} else if (strchr("#;", *at) && !in_path) {
			*at = '\0';
			break;
		} else if (isspace((unsigned char)*at) || *at == ',' ||
			   (*word != '/' && strchr("=:", *at))) {
			word = at + 1;
		}
	}
	return text_trim(line);
}

/* What comes along with text that is pasted from a page, and would make a name match nothing. */
static const struct {
	const char *character, *advice;
} strays[] = {
	{ "\u201c", TYPOGRAPHIC }, { "\u201d", TYPOGRAPHIC }, { "\u201e", TYPOGRAPHIC },
	{ "\u2018", TYPOGRAPHIC }, { "\u00ad", INVISIBLE },   { "\u200b", INVISIBLE },
	{ "\u200e", INVISIBLE },   { "\u200f", INVISIBLE },   { "\u2060", INVISIBLE },
};

static int check_characters(const char *line)
{
	AUTO_FREE char *spaced = must_strdup(line);
	AUTO_FREE char *printable = NULL;

	for (char *tab = spaced; (tab = strchr(tab, '\t'));)
		*tab = ' ';
	printable = text_printable(spaced);
	if (strcmp(spaced, printable) != 0)
		return fail(-EILSEQ, "\"%.64s\" is not printable UTF-8; save the file as UTF-8",
			    spaced);
	for (size_t i = 0; i < ARRAY_SIZE(strays); i++) {
		if (strstr(line, strays[i].character))
			return fail(-EILSEQ, "\"%.64s\" has %s", spaced, strays[i].advice);
	}
	return 0;
}

/* Errors quote their line, and end up in logs. It may be cut short in the middle of a password. */
static int hide_urls(int err, const char *line)
{
	if (!err || (!strstr(line, "://") && strncasecmp(line, "server", strlen("server")) != 0))
		return err;
	return fail(err, "expected server = URL, in plain characters; type it again");
}

/* Leaves a line that has a key in the buffer, for inih. */
static int take_line(struct reader *reader, char *line, char *buffer, size_t size)
{
	int err;

	if (strlen(line) >= size)
		return fail(-E2BIG, "the line is longer than %d KiB; repeat the key on several",
			    MAX_LINE_BYTES >> 10);
	err = check_characters(line);
	if (err)
		return err;
	if (line[0] == '[')
		return open_section(reader, line);
	if (!strpbrk(line, "=:"))
		return fail(-EINVAL, "expected key = value or [section], not \"%.64s\"", line);
	text_set(buffer, size, "%s", line);
	return 0;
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
	if (*line)
		reader->err = take_line(reader, line, buffer, (size_t)size);
	reader->err = hide_urls(reader->err, line);
	return reader->err ? NULL : buffer;
}

static int check_version(struct reader *reader, const char *name, const char *value)
{
	double version;

	if (strcasecmp(name, "version") != 0)
		return fail(-EINVAL, "\"%.64s\" comes before any section; %s", name,
			    "put it under [resource NAME] or [class NAME]");
	if (reader->key_lines[0])
		return fail(-EINVAL, "version is already set on line %u; keep one",
			    reader->key_lines[0]);
	reader->key_lines[0] = reader->line;
	if (parse_number(value, &version) || version != CONFIG_VERSION)
		return fail(-EINVAL, "this iopace reads version %d of the file, not \"%.64s\"",
			    CONFIG_VERSION, value);
	return 0;
}

/* A key that another kind of section has is likely under the wrong header. */
static int refuse_key(const struct reader *reader, const char *name)
{
	const struct section_kind *kind;

	for (size_t i = 0; (kind = reader->format->section_kind(i)); i++) {
		for (size_t key = 0; kind->key_name(key); key++) {
			if (strcasecmp(name, kind->key_name(key)) == 0)
				return fail(-EINVAL,
					    "unknown key \"%s\"%s; it belongs under [%s%s%s]", name,
					    reader->where, kind->name, kind->label ? " " : "",
					    kind->label ?: "");
		}
	}
	return -EINVAL;
}

static int set_key(struct reader *reader, const char *name, const char *value)
{
	const struct section_kind *kind = reader->kind;
	AUTO_FREE char *copy = must_strdup(value);
	const char *bare = unquote(copy);
	bool repeats;
	int key, err;

	if (!kind)
		return check_version(reader, name, bare);
	key = text_choose(name, kind->key_name, "key", reader->where);
	if (key < 0)
		return refuse_key(reader, name);
	if (!*bare)
		return fail(-EINVAL, "%s has no value; give one, or leave the line out", name);
	repeats = (size_t)key < kind->repeating_keys;
	if (reader->key_lines[key] && !repeats)
		return fail(-EINVAL, "%s is already set on line %u; keep one", name,
			    reader->key_lines[key]);
	reader->key_lines[key] = reader->line;
	if (!repeats && strchr("\"'", *value) && bare == copy)
		return fail(-EINVAL, "%s: the quote in %.64s is not closed at its end", name,
			    value);

	err = repeats ? 0 : check_quotable(bare);
	err = err ? err : kind->set(reader->section, (size_t)key, repeats ? value : bare);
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
