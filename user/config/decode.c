#include "config/decode.h"

#include <errno.h>
#include <iconv.h>
#include <string.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"

/* What is read as something else. Files that were joined have a byte-order mark in the middle. */
static const struct {
	const char *saved, *meant;
} substitutes[] = {
	{ "\r\n", "\n" }, { "\r", "\n" }, { "\ufeff", "" }, { "\u00a0", " " }, { "\u202f", " " },
};

/* Without a byte-order mark, the first character is ASCII and half of it is zero. */
static const char *wide_encoding(const char *bytes, size_t length)
{
	if (length < 2)
		return NULL;
	if (memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] && !bytes[1]))
		return "UTF-16LE";
	if (memcmp(bytes, "\xfe\xff", 2) == 0 || (!bytes[0] && bytes[1]))
		return "UTF-16BE";
	return NULL;
}

/* The caller frees *converted, whatever the result. */
static int to_utf8(const char *encoding, const char *bytes, size_t *length, char **converted)
{
	/* Two bytes of UTF-16 become at most three. */
	size_t in_left = *length, out_left = 2 * *length;
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = (char *)bytes, *out;

	if ((intptr_t)converter == -1)
		return fail_errno("cannot convert from %s", encoding);
	out = *converted = must_calloc(out_left + 1, 1);
	iconv(converter, &in, &in_left, &out, &out_left);
	iconv_close(converter);
	*length = (size_t)(out - *converted);
	return in_left ? fail(-EILSEQ, "not valid %s; save it as UTF-8", encoding) : 0;
}

/* Copies one byte, or a substitute for several. Gives how many it took. */
static size_t copy_plain(const char *in, size_t left, char **out)
{
	for (size_t i = 0; i < ARRAY_SIZE(substitutes); i++) {
		const char *saved = substitutes[i].saved;

		if (*in == *saved && strlen(saved) <= left &&
		    memcmp(in, saved, strlen(saved)) == 0) {
			*out = stpcpy(*out, substitutes[i].meant);
			return strlen(saved);
		}
	}
	*(*out)++ = *in;
	return 1;
}

int decode_bytes(const char *name, const char *bytes, size_t length, char **text)
{
	const char *encoding = wide_encoding(bytes, length);
	AUTO_FREE char *converted = NULL;
	int err = encoding ? to_utf8(encoding, bytes, &length, &converted) : 0;
	const char *in = converted ? converted : bytes;
	char *out;

	if (err)
		return fail_within(err, "%s", name);
	if (memchr(in, '\0', length))
		return fail(-EILSEQ, "%s is not a text file: it contains a zero byte", name);
	*text = out = must_calloc(length + 1, 1);
	for (size_t at = 0; at < length;)
		at += copy_plain(in + at, length - at, &out);
	return 0;
}

int decode_file(const char *path, size_t max_bytes, char **text)
{
	AUTO_FREE char *bytes = NULL;
	size_t length;
	int err = file_read(path, max_bytes, &bytes, &length);

	return err ? err : decode_bytes(path, bytes, length, text);
}
