#include "base/library.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>

#include "base/failure.h"

int library_load(struct library *library)
{
	void *handle;

	if (library->is_loaded)
		return 0;
	handle = dlopen(library->file, RTLD_NOW);
	for (size_t i = 0; handle && library->names[i]; i++) {
		void *function = dlsym(handle, library->names[i]);

		memcpy((char *)library->table + i * sizeof(function), &function, sizeof(function));
		handle = function ? handle : NULL;
	}
	library->is_loaded = handle;
	return handle ? 0 : fail(-ELIBACC, "cannot load a library: %s; install it", dlerror());
}
