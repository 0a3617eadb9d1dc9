#include "workload/matcher.h"

#include <fnmatch.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "workload/guests.h"

/* systemd writes a hyphen in a name as \x2d, so a backslash is an ordinary character. */
#define GLOB_FLAGS (FNM_PATHNAME | FNM_NOESCAPE)

struct pattern {
	const char *text;
	enum guest_kind kind; /* of a guest, whose text is its id */
	size_t class_id;
	bool is_override;
};

struct entrant {
	size_t class_id;
	unsigned int rank;
};

struct contest {
	const struct matcher *matcher;
	struct entrant *entrants;
	size_t count;
};

/* What the cgroups on a path say about those below them. */
struct surroundings {
	bool only_slices; /* so that a child may be one of the system's units */
	bool in_guest;	  /* a container or a machine, which names its own cgroups */
	bool in_session;  /* of a user, who can run containers, but no pod or machine of the system
			   */
};

static int by_text(const void *left, const void *right)
{
	return strcmp(((const struct pattern *)left)->text, ((const struct pattern *)right)->text);
}

static void add(struct patterns *patterns, struct pattern pattern)
{
	*APPEND(patterns->items, patterns->count) = pattern;
}

/* FNV-1a. */
#define DIGEST_START UINT64_C(0xcbf29ce484222325)
#define DIGEST_PRIME UINT64_C(0x100000001b3)

static void digest(struct matcher *matcher, const char *text, const struct pattern *pattern)
{
	matcher->digest =
		(matcher->digest ^ (2 * pattern->class_id + pattern->is_override)) * DIGEST_PRIME;
	for (size_t i = 0; i == 0 || text[i - 1]; i++)
		matcher->digest = (matcher->digest ^ (unsigned char)text[i]) * DIGEST_PRIME;
}

static void add_all(struct matcher *matcher, const struct strings *texts, struct pattern pattern)
{
	for (size_t i = 0; i < texts->count; i++) {
		const char *id = guest_split(texts->items[i], &pattern.kind);

		digest(matcher, texts->items[i], &pattern);
		pattern.text = id ? id : texts->items[i];
		matcher->has_containers |= id && pattern.kind == GUEST_CONTAINER;
		matcher->has_units |= !id && pattern.text[0] != '/';

		/* A cgroup may have a glob's characters in its name, so a glob is a literal too. */
		add(id ? &matcher->guests : &matcher->literals, pattern);
		if (!id && strpbrk(pattern.text, "*?["))
			add(&matcher->globs, pattern);
	}
}

void matcher_init(struct matcher *matcher, const struct config *config)
{
	*matcher = (struct matcher){ .digest = DIGEST_START };
	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];
		struct pattern pattern = { .class_id = id,
					   .is_override = class->origin == ORIGIN_LIMIT };

		add_all(matcher, &class->cgroups, pattern);
		add_all(matcher, &class->units, pattern);
	}
	if (matcher->literals.count)
		qsort(matcher->literals.items, matcher->literals.count, sizeof(struct pattern),
		      by_text);
}

void matcher_free(struct matcher *matcher)
{
	free(matcher->literals.items);
	free(matcher->globs.items);
	free(matcher->guests.items);
}

/* A manual limit beats any class, then a name in full beats a glob, then the first in the file. */
static void enter(struct contest *contest, const struct pattern *pattern, bool in_full)
{
	unsigned int rank = in_full + 2U * pattern->is_override;

	for (size_t i = 0; i < contest->count; i++) {
		if (contest->entrants[i].class_id == pattern->class_id) {
			contest->entrants[i].rank |= rank;
			return;
		}
	}
	*APPEND(contest->entrants, contest->count) = (struct entrant){ pattern->class_id, rank };
}

static int best_first(const void *left, const void *right)
{
	const struct entrant *a = left, *b = right;

	if (a->rank != b->rank)
		return a->rank > b->rank ? -1 : 1;
	return a->class_id < b->class_id ? -1 : 1;
}

/* Ends the contest. NULL if no class has entered. */
static size_t *rank_classes(struct contest *contest)
{
	size_t *class_ids;

	if (!contest->count)
		return NULL;
	qsort(contest->entrants, contest->count, sizeof(*contest->entrants), best_first);
	class_ids = must_calloc(contest->count, sizeof(*class_ids));
	for (size_t i = 0; i < contest->count; i++)
		class_ids[i] = contest->entrants[i].class_id;
	free(contest->entrants);
	return class_ids;
}

/* The first literal that does not sort before the text. bsearch() finds no neighbours. */
static size_t first_from(const struct patterns *literals, const char *text)
{
	size_t low = 0, high = literals->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strcmp(literals->items[middle].text, text) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* The text is a path or a unit's name. Only the first has slashes, so no glob matches both. */
static void try_text(struct contest *contest, const char *text)
{
	const struct patterns *literals = &contest->matcher->literals,
			      *globs = &contest->matcher->globs;

	for (size_t i = first_from(literals, text);
	     i < literals->count && strcmp(literals->items[i].text, text) == 0; i++)
		enter(contest, &literals->items[i], true);
	for (size_t i = 0; i < globs->count; i++) {
		if (fnmatch(globs->items[i].text, text, GLOB_FLAGS) == 0)
			enter(contest, &globs->items[i], false);
	}
}

static void try_guests(struct contest *contest, const struct guest *guest, bool in_session)
{
	const struct patterns *guests = &contest->matcher->guests;

	for (size_t i = 0; i < guests->count; i++) {
		const struct pattern *pattern = &guests->items[i];

		if ((!in_session || pattern->kind == GUEST_CONTAINER) &&
		    guest_matches(guest, pattern->kind, pattern->text))
			enter(contest, pattern, !strpbrk(pattern->text, "*?"));
	}
}

static bool glob_leads_through(const char *glob, const char *path)
{
	const char *end = glob;
	AUTO_FREE char *start = NULL;

	for (const char *slash = path; end && (slash = strchr(slash, '/')); slash++)
		end = strchr(end + 1, '/');
	if (!end)
		return false;
	start = must_format("%.*s", (int)(end - glob), glob);
	return fnmatch(start, path, GLOB_FLAGS) == 0;
}

static bool leads_through(const struct matcher *matcher, const char *path)
{
	AUTO_FREE char *folder = must_format("%s/", path);
	size_t first = first_from(&matcher->literals, folder);

	if (first < matcher->literals.count &&
	    strncmp(matcher->literals.items[first].text, folder, strlen(folder)) == 0)
		return true;
	for (size_t i = 0; i < matcher->globs.count; i++) {
		if (glob_leads_through(matcher->globs.items[i].text, path))
			return true;
	}
	return false;
}

static void descend(struct surroundings *around, const char *name, const struct guest *guest)
{
	around->only_slices &= text_ends_with(name, ".slice");
	around->in_guest |= *guest->ids[GUEST_CONTAINER] || *guest->ids[GUEST_MACHINE];
	around->in_session |= fnmatch("user@*.service", name, 0) == 0;
}

struct match matcher_match(const struct matcher *matcher, const char *path)
{
	AUTO_FREE char *copy = must_strdup(path + 1);
	struct surroundings around = { .only_slices = true };
	struct contest contest = { .matcher = matcher };
	struct guest guest = {};
	bool may_hold_guests;

	try_text(&contest, path);
	for (char *rest = copy, *name; (name = strsep(&rest, "/"));) {
		bool is_guest = matcher->guests.count && guest_recognise(name, &guest);

		if (!rest && around.only_slices)
			try_text(&contest, name);
		if (!rest && is_guest && !around.in_guest)
			try_guests(&contest, &guest, around.in_session);
		descend(&around, name, &guest);
	}

	/* Every manager can be told to put its guests under any parent. */
	may_hold_guests = !around.in_guest &&
			  (around.in_session ? matcher->has_containers : matcher->guests.count > 0);
	return (struct match){
		.class_ids = rank_classes(&contest),
		.count = contest.count,
		.may_be_below = may_hold_guests || (around.only_slices && matcher->has_units) ||
				leads_through(matcher, path),
	};
}
