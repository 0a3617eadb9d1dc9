/*
 * Some settings wait for their disk to drain, so each disk has a thread, and none holds another up.
 */
#include "journal/recovery.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/worker.h"
#include "journal/journal.h"

#define DISK_FOLDER "/sys/dev/block/"
#define NAME_FOLDER "/sys/block/"

/* The entries of one disk, newest first. */
struct pile {
	char *disk;
	struct entry *entries;
	size_t count;
	struct worker worker;
	int restored;
	int err;
	char *failure;
};

struct piles {
	struct pile *items;
	size_t count;
	struct pile controllers; /* the other settings need them, so they go last */
};

static bool slows_disks(enum setting_kind kind)
{
	return kind != SETTING_CONTROLLER && kind != SETTING_INTERFACE && kind != SETTING_FQ_LIMITS;
}

/* Its device number, or the name of an array or an NVMe path. Empty for a setting of no disk. */
static char *disk_of(const struct setting *setting)
{
	const char *number = setting->folder + strlen(DISK_FOLDER);
	const char *name = setting->folder + strlen(NAME_FOLDER);

	if (strncmp(setting->folder, DISK_FOLDER, strlen(DISK_FOLDER)) == 0)
		return must_format("%.*s", (int)strcspn(number, "/"), number);
	if (strncmp(setting->folder, NAME_FOLDER, strlen(NAME_FOLDER)) == 0)
		return must_format("%.*s", (int)strcspn(name, "/"), name);
	return must_strdup(setting->kind == SETTING_DEVICE_LINE ? setting->key : "");
}

static struct pile *pile_for(struct piles *piles, const struct setting *setting)
{
	AUTO_FREE char *disk = disk_of(setting);

	if (setting->kind == SETTING_CONTROLLER)
		return &piles->controllers;
	for (size_t i = 0; i < piles->count; i++) {
		if (strcmp(piles->items[i].disk, disk) == 0)
			return &piles->items[i];
	}
	APPEND(piles->items, piles->count)->disk = must_strdup(disk);
	return &piles->items[piles->count - 1];
}

static int sort_record(struct piles *piles, const char *folder, const char *name, bool all)
{
	AUTO_FREE char *path = must_format("%s/%s", folder, name);
	struct entry entry;
	struct pile *pile;
	int err;

	/* A draft was never renamed into place, so its setting was never written. */
	if (all && text_ends_with(name, RECORD_SUFFIX ".draft"))
		unlink(path);
	if (!text_ends_with(name, RECORD_SUFFIX))
		return 0;
	err = entry_load(&entry, path);
	if (err || (!all && !slows_disks(entry.setting.kind))) {
		entry_free(&entry);
		return err;
	}
	pile = pile_for(piles, &entry.setting);
	*APPEND(pile->entries, pile->count) = entry;
	return 0;
}

static void *undo_pile(void *context)
{
	struct pile *pile = context;

	for (size_t i = 0; i < pile->count; i++) {
		int result = entry_undo(&pile->entries[i]);

		if (result < 0 && !pile->err) {
			pile->err = result;
			pile->failure = must_strdup(failure());
		}
		pile->restored += result > 0;
		entry_free(&pile->entries[i]);
	}
	return NULL;
}

/* Adds its outcome to a count of settings, or to an error. */
static int finish(struct pile *pile, int so_far)
{
	worker_wait(&pile->worker);
	if (so_far >= 0)
		so_far = pile->err ? fail(pile->err, "%s", pile->failure) : so_far + pile->restored;
	free(pile->failure);
	free(pile->entries);
	free(pile->disk);
	return so_far;
}

static int recover(const char *folder, bool all)
{
	AUTO_FREE struct dirent **names = NULL;
	int count = scandir(folder, &names, NULL, alphasort), result = 0;
	AUTO_FREE char *cause = NULL;
	struct piles piles = {};

	if (count < 0)
		return errno == ENOENT ? 0 : fail_errno("cannot read %s", folder);
	while (count--) {
		int err = sort_record(&piles, folder, names[count]->d_name, all);

		if (err && !result) {
			result = err;
			cause = must_strdup(failure());
		}
		free(names[count]);
	}
	for (size_t i = 0; i < piles.count; i++) {
		if (worker_start(&piles.items[i].worker, undo_pile, &piles.items[i]))
			undo_pile(&piles.items[i]);
	}
	for (size_t i = 0; i < piles.count; i++)
		result = finish(&piles.items[i], result);
	free(piles.items);
	if (result < 0 && !cause)
		cause = must_strdup(failure());
	undo_pile(&piles.controllers);
	result = finish(&piles.controllers, result);
	return cause ? fail(result, "%s", cause) : result;
}

int journal_recover(const char *folder)
{
	return recover(folder, true);
}

/* A process that was stopped in the middle of a round cannot be waited for. */
int journal_open_gates(const char *folder)
{
	AUTO_CLOSE int fd = open(folder, O_RDONLY | O_CLOEXEC);

	flock(fd, LOCK_EX | LOCK_NB);
	return recover(folder, false);
}
