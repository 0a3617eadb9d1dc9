#include "base/resident.h"

#include <link.h>
#include <malloc.h>
#include <string.h>
#include <sys/mman.h>

#include "base/memory.h"

/* Several times what a round of a gate, or an answer to `status`, takes. */
#define RESERVE_BYTES ((size_t)512 << 10)
#define STACK_BYTES ((size_t)64 << 10)

/* What the loop and the gates call. Locking every library would take several times the memory. */
static const char *const libraries[] = { "/libc.so",	  "/libm.so",	"/libbpf.so",
					 "/libjson-c.so", "/libmnl.so", "/libsystemd.so",
					 "/ld-linux" };

/* The program itself has no name. */
static int lock_if_needed(struct dl_phdr_info *object, size_t size, void *context)
{
	bool is_needed = !*object->dlpi_name;

	(void)size, (void)context;
	for (size_t i = 0; i < ARRAY_SIZE(libraries); i++)
		is_needed |= strstr(object->dlpi_name, libraries[i]) != NULL;
	for (size_t i = 0; is_needed && i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

		if (segment->p_type == PT_LOAD)
			/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
			mlock((const void *)(object->dlpi_addr + segment->p_vaddr),
			      segment->p_memsz);
	}
	return 0;
}

void resident_prepare(void)
{
	mallopt(M_ARENA_MAX, 1);
}

void resident_take_stack(void)
{
	char stack[STACK_BYTES];

	explicit_bzero(stack, sizeof(stack));
}

/* Small blocks first fill the holes that trimming has left without pages. */
static void take_reserve(void)
{
	const size_t block_bytes = 1024;
	void **last = NULL;

	for (size_t taken = 0; taken < RESERVE_BYTES; taken += block_bytes) {
		void **block = must_calloc(1, block_bytes);

		explicit_bzero((void *)block, block_bytes);
		*block = (void *)last;
		last = block;
	}
	while (last) {
		void **block = last;

		last = (void **)*block;
		free((void *)block);
	}
}

void resident_lock(void)
{
	/* Loading BPF leaves megabytes free, which could not be given back once they are locked. */
	malloc_trim(0);
	mallopt(M_TRIM_THRESHOLD, 4 * RESERVE_BYTES);
	mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
	dl_iterate_phdr(lock_if_needed, NULL);
	resident_take_stack();
	take_reserve();
}
