#include "config/decode.h"

#include <errno.h>
#include <iconv.h>
#include <string.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"

static const char byte_order_mark[] = "\ufeff";
static const char no_break_space[] = "\u00a0";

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

static int to_utf8(const char *encoding, char **bytes, size_t *length)
{
	/* Two bytes of UTF-16 become at most three. */
	size_t in_left = *length, out_left = 2 * *length;
	char *converted, *in = *bytes, *out;
	iconv_t converter = iconv_open("UTF-8", encoding);

	if ((intptr_t)converter == -1)
		return fail_errno("cannot convert from %s", encoding);
	out = converted = must_calloc(out_left + 1, 1);
	iconv(converter, &in, &in_left, &out, &out_left);
	iconv_close(converter);
	free(*bytes);
	*bytes = converted;
	*length = (size_t)(out - converted);
	return in_left ? fail(-EILSEQ, "not valid %s; save it as UTF-8", encoding) : 0;
}

int decode_file(const char *path, size_t max_bytes, char **text)
{
	AUTO_FREE char *bytes = NULL;
	const char *encoding, *in;
	size_t length;
	char *out;
	int err = file_read(path, max_bytes, &bytes, &length);

	if (err)
		return err;
	encoding = wide_encoding(bytes, length);
	err = encoding ? to_utf8(encoding, &bytes, &length) : 0;
	if (err)
		return fail_within(err, "%s", path);
	if (strlen(bytes) != length)
		return fail(-EILSEQ, "%s is not a text file: it contains a zero byte", path);

	in = bytes;
	if (strncmp(in, byte_order_mark, strlen(byte_order_mark)) == 0)
		in += strlen(byte_order_mark);
	*text = out = must_calloc(length + 1, 1);
	for (; *in; in++) {
		if (strncmp(in, no_break_space, strlen(no_break_space)) == 0) {
			*out++ = ' ';
			in++;
		} else if (*in != '\r') {
			*out++ = *in;
		} else if (in[1] != '\n') {
			*out++ = '\n';
		}
	}
	return 0;
}
