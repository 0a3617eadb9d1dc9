#include "gate/site.h"

#include <errno.h>

int site_set(const struct site *site, const struct setting *setting, const char *value)
{
	int err = journal_set(site->journal, setting, value);

	return err == -ENOENT || err == -ENODEV ? 0 : err;
}
