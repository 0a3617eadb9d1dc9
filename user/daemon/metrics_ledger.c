#include "daemon/metrics_ledger.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "control/tail.h"

/*
 * A class that has gone may return, so its account is kept until this many more have been opened.
 */
#define SPARE_ACCOUNTS 1024

const double latency_bounds_s[LATENCY_BOUNDS] = { 0.00005, 0.0001, 0.0002, 0.0005, 0.001, 0.002,
						  0.005,   0.01,   0.02,   0.05,   0.1,	  0.2,
						  0.5,	   1,	   2,	   5,	   10 };

/* No name has a line end in it. */
struct key {
	char text[2 * (MAX_NAME_BYTES + 1)];
};

static struct key key_of(const struct resource *resource, size_t class_id)
{
	struct key key;

	text_set(key.text, sizeof(key.text), "%s\n%s", resource->settings->name,
		 resource->config->classes[class_id].name);
	return key;
}

static struct account *look_up(const struct ledger *ledger, const struct key *key)
{
	void *account = NULL;

	if (ledger->accounts)
		lh_table_lookup_ex(ledger->accounts, key->text, &account);
	return account;
}

static void free_entry(struct lh_entry *entry)
{
	free(lh_entry_k(entry));
	free(lh_entry_v(entry));
}

static struct account *insert(struct lh_table *accounts, const struct key *key)
{
	struct account *account = must_calloc(1, sizeof(*account));

	lh_table_insert(accounts, must_strdup(key->text), account);
	return account;
}

/* Keeps the accounts of the classes that there are now. */
static void prune(struct ledger *ledger)
{
	struct lh_table *kept = lh_kchar_table_new(16, free_entry);

	for (size_t i = 0; i < ledger->plan->count; i++) {
		for (size_t id = 0; id < ledger->plan->resources[i].config->class_count; id++) {
			struct key key = key_of(&ledger->plan->resources[i], id);
			const struct account *account = look_up(ledger, &key);

			if (account)
				*insert(kept, &key) = *account;
		}
	}
	ledger_free(ledger);
	ledger->accounts = kept;
	ledger->count_after_pruning = lh_table_length(kept);
}

static struct account *account_of(struct ledger *ledger, const struct resource *resource,
				  size_t class_id)
{
	struct key key = key_of(resource, class_id);
	struct account *account = look_up(ledger, &key);

	if (account)
		return account;
	if (!ledger->accounts ||
	    lh_table_length(ledger->accounts) > 2 * ledger->count_after_pruning + SPARE_ACCOUNTS)
		prune(ledger);
	return insert(ledger->accounts, &key);
}

static void add_latencies(struct latencies *totals, const struct stats_value *timed)
{
	double count = histogram_count_above(timed->latency_histogram, 0);

	totals->count += count;
	totals->sum_s += seconds(timed->latency_ns);
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		totals->within[i] +=
			count - histogram_count_above(timed->latency_histogram,
						      latency_bounds_s[i] * NSEC_PER_SEC);
}

static void add_traffic(struct account *account, const struct stats_value *all,
			const struct stats_value *timed)
{
	account->ios += (double)all->ios;
	account->bytes += (double)all->bytes;
	account->untimed_ios += (double)all->untimed_ios;
	account->added_delay_s += seconds(timed->wait_ns);
	add_latencies(&account->timed, timed);
}

void ledger_add(struct ledger *ledger, const struct resource *resource)
{
	const struct governor *governor = &resource->governor;
	size_t last_over = CLASS_OTHER;
	bool any_over = false;

	for (size_t id = 0; id < resource->config->class_count; id++) {
		const struct class_config *class = &resource->config->classes[id];
		const struct class_record *record = &resource->source.records[id];

		if (!record->period || !class_applies(class, resource->settings))
			continue;
		if (record->commits->ios)
			add_latencies(&account_of(ledger, resource, id)->commits, record->commits);
		if (record->period->ios)
			add_traffic(account_of(ledger, resource, id), record->period,
				    class->goal_count ? record->waited : record->period);
	}

	/* A class's guards follow each other, and its time counts once. */
	for (size_t i = 0; i < governor->guard_count; i++) {
		const struct guard *guard = &governor->guards[i];

		if (!guard->active ||
		    guard_is_met(guard, governor_shown_from_ns(governor, governor->now_ns)) ||
		    (any_over && guard->class_id == last_over))
			continue;
		account_of(ledger, resource, guard->class_id)->over_goal_s +=
			seconds(resource->sample.duration_ns);
		last_over = guard->class_id;
		any_over = true;
	}
}

const struct account *ledger_find(const struct ledger *ledger, const struct resource *resource,
				  size_t class_id)
{
	static const struct account empty;
	struct key key = key_of(resource, class_id);

	return look_up(ledger, &key) ?: &empty;
}

void ledger_free(struct ledger *ledger)
{
	if (ledger->accounts)
		lh_table_free(ledger->accounts);
	ledger->accounts = NULL;
}
