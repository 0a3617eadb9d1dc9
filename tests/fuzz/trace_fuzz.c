/* A trace is refused with its name, or is summed up in harmless text. */
#include <string.h>

#include "support.h"
#include "view/summary.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_RECORDING struct recording recording = {};
	AUTO_PAGE struct page page = { .width = 80 };
	AUTO_FREE char *text = NULL;
	FILE *out;

	if (trace_parse("trace.csv", (const char *)data, size, &recording)) {
		REQUIRE(failure_names("trace.csv"));
		return 0;
	}
	for (size_t i = 0; i < recording.resource_count; i++)
		summary_put(&recording.resources[i], &page);
	out = open_memstream(&text, &size);
	page_print(&page, out);
	fclose(out);
	REQUIRE(*text && is_harmless(text));
	return 0;
}
