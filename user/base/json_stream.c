#include "base/json_stream.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "base/failure.h"

#define REPLACEMENT_CHARACTER 0xfffd

enum expected {
	EXPECT_VALUE,
	EXPECT_FIRST_VALUE, /* or the end of an empty array */
	EXPECT_KEY,
	EXPECT_FIRST_KEY, /* or the end of an empty object */
	EXPECT_COLON,
	EXPECT_COMMA, /* or the end of the container */
	IN_STRING,
	IN_ESCAPE,
	IN_CODE_POINT,
	IN_WORD,
};

static int malformed(void)
{
	return fail(-EBADMSG, "the reply is not JSON");
}

static bool in_array(const struct json_stream *stream)
{
	return stream->is_array[(stream->depth - 1) / 8] & 1 << (stream->depth - 1) % 8;
}

static void keep(struct json_stream *stream, unsigned int byte)
{
	if (stream->text_bytes < JSON_MAX_TEXT_BYTES)
		stream->text[stream->text_bytes++] = (char)byte;
}

/* Go escapes nothing beyond 16 bits, so surrogates are not paired. */
static void keep_code_point(struct json_stream *stream, unsigned int point)
{
	if (!point || (point >= 0xd800 && point <= 0xdfff))
		point = REPLACEMENT_CHARACTER;
	if (point < 0x80) {
		keep(stream, point);
		return;
	}
	if (point >= 0x800)
		keep(stream, 0xe0 | point >> 12);
	keep(stream, (point >= 0x800 ? 0x80 : 0xc0) | (point >> 6 & 0x3f));
	keep(stream, 0x80 | (point & 0x3f));
}

static void end_key(struct json_stream *stream)
{
	size_t at, room;

	stream->expected = EXPECT_COLON;
	if (stream->depth > JSON_REPORTED_DEPTH)
		return;
	at = stream->path_bytes[stream->depth];
	if (at < JSON_MAX_PATH_BYTES)
		stream->path[at++] = '.';
	room = JSON_MAX_PATH_BYTES - at;
	*(char *)mempcpy(stream->path + at, stream->text,
			 stream->text_bytes < room ? stream->text_bytes : room) = '\0';
}

static int end_value(struct json_stream *stream)
{
	stream->expected = EXPECT_COMMA;
	stream->text[stream->text_bytes] = '\0';
	if (stream->depth > JSON_REPORTED_DEPTH)
		return 0;
	return stream->handlers->on_value(stream->context, stream->path, stream->text);
}

static int open_container(struct json_stream *stream, bool is_array)
{
	uint8_t bit = (uint8_t)(1 << stream->depth % 8), *flags;

	if (stream->depth == JSON_MAX_DEPTH)
		return fail(-E2BIG, "the reply is nested more than %d deep", JSON_MAX_DEPTH);
	flags = &stream->is_array[stream->depth / 8];
	*flags = (uint8_t)(is_array ? *flags | bit : *flags & ~bit);
	if (++stream->depth <= JSON_REPORTED_DEPTH)
		stream->path_bytes[stream->depth] = strlen(stream->path);
	stream->expected = is_array ? EXPECT_FIRST_VALUE : EXPECT_FIRST_KEY;
	return 0;
}

static int close_container(struct json_stream *stream, char byte)
{
	bool is_reported = stream->depth <= JSON_REPORTED_DEPTH;

	if (byte != (in_array(stream) ? ']' : '}'))
		return malformed();
	if (is_reported)
		stream->path[stream->path_bytes[stream->depth]] = '\0';
	stream->expected = --stream->depth ? EXPECT_COMMA : EXPECT_VALUE;
	if (!is_reported || byte == ']')
		return 0;
	return stream->handlers->on_object_end(stream->context, stream->path);
}

static bool is_in_word(char byte)
{
	return isalnum((unsigned char)byte) || byte == '-' || byte == '+' || byte == '.';
}

/* A document is an object or an array. */
static int begin_value(struct json_stream *stream, char byte)
{
	if (byte == '{' || byte == '[')
		return open_container(stream, byte == '[');
	if (!stream->depth || (byte != '"' && !is_in_word(byte)))
		return malformed();
	stream->is_key = false;
	stream->text_bytes = 0;
	stream->expected = byte == '"' ? IN_STRING : IN_WORD;
	if (byte != '"')
		keep(stream, (unsigned char)byte);
	return 0;
}

static int begin_key(struct json_stream *stream, char byte)
{
	stream->is_key = true;
	stream->text_bytes = 0;
	stream->expected = IN_STRING;
	return byte == '"' ? 0 : malformed();
}

static int take_punctuation(struct json_stream *stream, char byte)
{
	if (byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t')
		return 0;
	switch (stream->expected) {
	case EXPECT_FIRST_VALUE:
		return byte == ']' ? close_container(stream, byte) : begin_value(stream, byte);
	case EXPECT_FIRST_KEY:
		return byte == '}' ? close_container(stream, byte) : begin_key(stream, byte);
	case EXPECT_KEY:
		return begin_key(stream, byte);
	case EXPECT_COLON:
		stream->expected = EXPECT_VALUE;
		return byte == ':' ? 0 : malformed();
	case EXPECT_COMMA:
		if (byte != ',')
			return close_container(stream, byte);
		stream->expected = in_array(stream) ? EXPECT_VALUE : EXPECT_KEY;
		return 0;
	default:
		return begin_value(stream, byte);
	}
}

static int take_in_string(struct json_stream *stream, char byte)
{
	if (byte == '"' && !stream->is_key)
		return end_value(stream);
	if (byte == '"')
		end_key(stream);
	else if (byte == '\\')
		stream->expected = IN_ESCAPE;
	else if ((unsigned char)byte >= ' ')
		keep(stream, (unsigned char)byte);
	else
		return malformed();
	return 0;
}

static int take_escaped(struct json_stream *stream, char byte)
{
	static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
	const char *letter = byte ? strchr(letters, byte) : NULL;

	stream->expected = letter ? IN_STRING : IN_CODE_POINT;
	stream->code_point = 0;
	stream->digits_left = 4;
	if (letter)
		keep(stream, (unsigned char)meanings[letter - letters]);
	return letter || byte == 'u' ? 0 : malformed();
}

static int take_digit(struct json_stream *stream, unsigned char byte)
{
	if (!isxdigit(byte))
		return malformed();
	stream->code_point = 16 * stream->code_point +
			     (unsigned int)(isdigit(byte) ? byte - '0' : tolower(byte) - 'a' + 10);
	if (--stream->digits_left == 0) {
		keep_code_point(stream, stream->code_point);
		stream->expected = IN_STRING;
	}
	return 0;
}

static int take(struct json_stream *stream, char byte)
{
	switch (stream->expected) {
	case IN_STRING:
		return take_in_string(stream, byte);
	case IN_ESCAPE:
		return take_escaped(stream, byte);
	case IN_CODE_POINT:
		return take_digit(stream, (unsigned char)byte);
	case IN_WORD:
		if (!is_in_word(byte))
			return end_value(stream) ?: take_punctuation(stream, byte);
		keep(stream, (unsigned char)byte);
		return 0;
	default:
		return take_punctuation(stream, byte);
	}
}

int json_stream_feed(struct json_stream *stream, const char *bytes, size_t length)
{
	int err = 0;

	for (size_t i = 0; !err && i < length; i++) {
		if (++stream->record_bytes > stream->max_record_bytes)
			return fail(-EFBIG,
				    "an object in the reply is larger than the limit of %zu MiB",
				    stream->max_record_bytes >> 20);
		err = take(stream, bytes[i]);
	}
	return err;
}

void json_stream_end_record(struct json_stream *stream)
{
	stream->record_bytes = 0;
}

bool json_stream_is_between_documents(const struct json_stream *stream)
{
	return !stream->depth;
}
