#include "journal/tags.h"

#include <inttypes.h>

#include "base/file.h"
#include "base/memory.h"
#include "journal/setting.h"

static int write_nr_requests(const char *queue, uint64_t count)
{
	struct setting nr_requests = { .folder = queue, .name = "nr_requests" };
	AUTO_FREE char *value = must_format("%" PRIu64, count);

	return setting_write(&nr_requests, value);
}

/* Without its scheduler a queue shows all the driver's tags, and ignores the number that it shows.
 */
int tags_write(const char *queue, uint64_t count)
{
	bool is_shown = file_number(queue, "nr_requests") == count;
	int err = is_shown ? write_nr_requests(queue, count - 1) : 0;

	return err ? err : write_nr_requests(queue, count);
}
