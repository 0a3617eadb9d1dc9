/* A configuration is refused with its file's name, or prints as text that loads as itself. */
#include <string.h>

#include "config/ini.h"
#include "support.h"

/* NULL if it is refused. */
static char *normalise(const void *bytes, size_t length)
{
	const char *path = as_file(bytes, length);
	AUTO_CONFIG struct config config;
	char *text;
	FILE *out;

	config_init(&config);
	if (config_load(path, &config)) {
		REQUIRE(failure_names(path));
		return NULL;
	}
	out = open_memstream(&text, &length);
	config_print(&config, out);
	fclose(out);
	return text;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_FREE char *first = normalise(data, size);
	AUTO_FREE char *second = first ? normalise(first, strlen(first)) : NULL;

	REQUIRE(!first || (second && strcmp(first, second) == 0 && is_harmless(first)));
	return 0;
}
