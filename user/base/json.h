/* Short forms for building and reading objects with json-c. */
#pragma once

#include <json-c/json.h>

#include "base/base.h"

static inline void auto_json(json_object **object)
{
	json_object_put(*object);
}

#define AUTO_JSON __attribute__((cleanup(auto_json)))

void json_put_text(json_object *object, const char *key, const char *text);

/* For a tenant's text: control characters and broken UTF-8 are written as \xNN. */
void json_put_printable(json_object *object, const char *key, const char *text);
void json_push_printable(json_object *array, const char *text);

void json_put_flag(json_object *object, const char *key, bool flag);
void json_put_count(json_object *object, const char *key, uint64_t count);

/* Rounded to a tenth. */
void json_put_number(json_object *object, const char *key, double number);

/* Both add an empty container and return it. */
json_object *json_put_object(json_object *object, const char *key);
json_object *json_put_array(json_object *object, const char *key);
json_object *json_push_object(json_object *array);

/* Adds a copy that can only be printed, and takes a small part of the memory. */
void json_push_as_text(json_object *array, json_object *object);

/* For a key that is absent or of another type, these give NULL, false, 0 and 0 elements. */
const char *json_text(json_object *object, const char *key);
bool json_flag(json_object *object, const char *key);
double json_number(json_object *object, const char *key);
size_t json_length(json_object *object, const char *key);
json_object *json_element(json_object *object, const char *key, size_t index);

static inline const char *text_or_empty(json_object *object, const char *key)
{
	return json_text(object, key) ?: "";
}

/* On one line. The text lives as long as the object. */
const char *json_line(json_object *object);
