#include "base/json.h"

#include <math.h>

#include "base/memory.h"
#include "base/text.h"

void json_put_text(json_object *object, const char *key, const char *text)
{
	json_object_object_add(object, key, json_object_new_string(text));
}

void json_put_printable(json_object *object, const char *key, const char *text)
{
	AUTO_FREE char *printable = text_printable(text);

	json_put_text(object, key, printable);
}

void json_push_printable(json_object *array, const char *text)
{
	AUTO_FREE char *printable = text_printable(text);

	json_object_array_add(array, json_object_new_string(printable));
}

void json_put_flag(json_object *object, const char *key, bool flag)
{
	json_object_object_add(object, key, json_object_new_boolean(flag));
}

void json_put_count(json_object *object, const char *key, uint64_t count)
{
	json_object_object_add(object, key, json_object_new_uint64(count));
}

void json_put_number(json_object *object, const char *key, double number)
{
	char text[32];

	number = isfinite(number) ? round(number * 10) / 10 : 0;
	text_set(text, sizeof(text), "%.15g", number);
	json_object_object_add(object, key, json_object_new_double_s(number, text));
}

json_object *json_put_object(json_object *object, const char *key)
{
	json_object *child = json_object_new_object();

	json_object_object_add(object, key, child);
	return child;
}

json_object *json_put_array(json_object *object, const char *key)
{
	json_object *child = json_object_new_array();

	json_object_object_add(object, key, child);
	return child;
}

json_object *json_push_object(json_object *array)
{
	json_object *child = json_object_new_object();

	json_object_array_add(array, child);
	return child;
}

static json_object *typed(json_object *object, const char *key, json_type type)
{
	json_object *value = json_object_object_get(object, key);

	return json_object_is_type(value, type) ? value : NULL;
}

const char *json_text(json_object *object, const char *key)
{
	return json_object_get_string(typed(object, key, json_type_string));
}

bool json_flag(json_object *object, const char *key)
{
	return json_object_get_boolean(typed(object, key, json_type_boolean));
}

double json_number(json_object *object, const char *key)
{
	json_object *whole = typed(object, key, json_type_int);

	return json_object_get_double(whole ? whole : typed(object, key, json_type_double));
}

size_t json_length(json_object *object, const char *key)
{
	json_object *array = typed(object, key, json_type_array);

	return array ? json_object_array_length(array) : 0;
}

json_object *json_element(json_object *object, const char *key, size_t index)
{
	return json_object_array_get_idx(typed(object, key, json_type_array), index);
}

const char *json_line(json_object *object)
{
	return json_object_to_json_string_ext(object, JSON_C_TO_STRING_NOSLASHESCAPE);
}

void json_push_as_text(json_object *array, json_object *object)
{
	json_object_set_serializer(json_push_object(array), json_object_userdata_to_json_string,
				   must_strdup(json_line(object)), json_object_free_userdata);
}
