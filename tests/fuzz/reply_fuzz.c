/* Whatever JSON a daemon replies with, `status` shows it as harmless text. */
#include "support.h"
#include "view/status.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_FREE char *reply = as_text(data, size);
	AUTO_JSON json_object *status = json_tokener_parse(reply);

	/* A pipe, a narrow terminal or a usual one. */
	AUTO_PAGE struct page page = { .width = 40 * (size % 3) };
	AUTO_FREE char *text = NULL;
	FILE *out;

	if (!status)
		return 0;
	status_put(status, NULL, &page);
	out = open_memstream(&text, &size);
	page_print(&page, out);
	fclose(out);
	REQUIRE(is_harmless(text));
	return 0;
}
