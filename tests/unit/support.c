#include "support.h"

#include <ftw.h>
#include <string.h>

#include "base/memory.h"
#include "config/ini.h"

void check_between(double value, double low, double high, const char *file, int line)
{
	AUTO_FREE char *what = must_format("%g is not between %g and %g", value, low, high);

	_assert_true(value >= low && value <= high, what, file, line);
}

void check_says(const char *text, const char *file, int line)
{
	AUTO_FREE char *what = must_format("\"%s\" lacks \"%s\"", failure(), text);

	_assert_true(strstr(failure(), text) != NULL, what, file, line);
}

int scratch_enter(void **state)
{
	char *folder = must_strdup("/tmp/iopace-test-XXXXXX");

	*state = folder;
	return mkdtemp(folder) ? chdir(folder) : -1;
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *where)
{
	(void)info, (void)type, (void)where;
	return remove(path);
}

int scratch_leave(void **state)
{
	AUTO_FREE char *folder = *state;

	return chdir("/") || nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

void put_bytes(const char *path, const void *bytes, size_t length)
{
	AUTO_FCLOSE FILE *file = fopen(path, "we");

	assert_non_null(file);
	assert_int_equal(fwrite(bytes, 1, length, file), length);
}

void put_file(const char *path, const char *text)
{
	put_bytes(path, text, strlen(text));
}

int load_text(const char *text, struct config *config)
{
	put_file("test.conf", text);
	config_init(config);
	return config_load("test.conf", config);
}

/* Knuth's 64-bit linear congruential generator; its high bits are the good ones. */
double uniform(uint64_t *seed)
{
	*seed = *seed * 6364136223846793005U + 1442695040888963407U;
	return (double)(*seed >> 11) / 0x1p53;
}
