#include "control/baseline.h"

#include <math.h>

/* A weight that can be halved a few times before a rare slow I/O is lost. */
#define WEIGHT 16
#define MOST_WEIGHT (1U << 28)

/* Half of a baseline is forgotten in this much quiet work, and half of a price in that much. */
#define QUIET_HALF_LIFE_S 600
#define PRICED_HALF_LIFE_S 60

/* A p99 can be told from so many I/Os, is fair from so many, and outweighs a remembered one. */
#define FEWEST_IOS 50
#define FIRM_IOS 300
#define CONVINCING_IOS 1000

/* Quiet neighbours move this part of the class's own bytes, and are seldom in the device. */
#define QUIET_BYTES_SHARE 0.5
#define QUIET_IN_FLIGHT 0.1

/* The neighbours' load fades with this time, which covers what a drive does after their writes. */
#define LOAD_MEMORY_S 0.5

/* A figure moves only by more than this, so that the goal stands still. */
#define DEAD_BAND 1.07

/* A p99 of ten seconds, as `status` shows it, strays this far above that of minutes. */
#define PRICED_MARGIN 1.25

/* A guess asks for a quarter of the present latency, which leaves the price to bound it. */
#define GUESSED_SHARE (0.25 / DERIVED_MARGIN)

static double ios_in(const struct fading_tally *tally)
{
	return tally->weighted.ios / WEIGHT;
}

static void add(struct fading_tally *tally, const struct waited *waited, double duration_s,
		double half_life_s)
{
	struct tally *sum = &tally->weighted;

	if (waited->ios <= 0)
		return;
	for (unsigned int i = 0; i < HISTOGRAM_BUCKETS; i++) {
		if (!(waited->empty_rows >> (i / HISTOGRAM_STEPS) & 1))
			sum->histogram[i] += WEIGHT * waited->histogram[i];
	}
	sum->ios += WEIGHT * waited->ios;
	tally->age_s += duration_s;
	if (sum->ios < MOST_WEIGHT && (tally->age_s < half_life_s || ios_in(tally) < 2 * FIRM_IOS))
		return;
	tally->age_s = sum->ios = 0;
	for (unsigned int i = 0; i < HISTOGRAM_BUCKETS; i++)
		sum->ios += sum->histogram[i] /= 2;
}

/* Of a few I/Os the very slowest is mostly chance, so the next stands for the percentile. */
static double percentile_ns(const struct fading_tally *tally)
{
	return tally_latency_ns(&tally->weighted,
				fmin(DERIVED_PERCENTILE, 100 - 150 / ios_in(tally)));
}

static void follow(double *figure, double seen)
{
	if (seen > DEAD_BAND * *figure || DEAD_BAND * seen < *figure)
		*figure = seen;
}

/* Returns how many requests the neighbours had in the device, in this period alone. */
static double watch_neighbours(struct baseline *baseline, const struct sample *sample,
			       const struct usage *own)
{
	const struct usage *total = &sample->total;
	double duration_s = seconds(sample->duration_ns);
	double weight = 1 - exp(-duration_s / LOAD_MEMORY_S);

	/* The root cgroup's I/O is mostly the journal's, and as much the class's as anyone's. */
	double share =
		1 - fmin(1, ratio(sample->root_latency_ns, total->latency_ns - own->latency_ns));
	double in_flight =
		share * (total->device_ns - own->device_ns) / (double)sample->duration_ns;

	baseline->own_bytes_per_second +=
		(own->bytes / duration_s - baseline->own_bytes_per_second) * weight;
	baseline->others_bytes_per_second += (share * (total->bytes - own->bytes) / duration_s -
					      baseline->others_bytes_per_second) *
					     weight;
	baseline->others_in_flight += (in_flight - baseline->others_in_flight) * weight;
	baseline->is_quiet = baseline->others_in_flight < QUIET_IN_FLIGHT &&
			     baseline->others_bytes_per_second <=
				     QUIET_BYTES_SHARE * baseline->own_bytes_per_second;
	return in_flight;
}

static void estimate(struct baseline *baseline)
{
	struct derivation *derivation = &baseline->derivation;
	double ios = ios_in(&baseline->quiet);

	if (ios < (derivation->source == BASELINE_REMEMBERED && !baseline->is_outdated
			   ? CONVINCING_IOS
			   : FEWEST_IOS))
		return;
	derivation->source = BASELINE_MEASURED;
	derivation->ios = ios;
	follow(&derivation->baseline_ns, percentile_ns(&baseline->quiet));
}

static void watch_price(struct baseline *baseline, const struct waited *waited, double duration_s,
			enum neighbours neighbours)
{
	double ios = ios_in(&baseline->contended), seen_ns;

	if (neighbours == NEIGHBOURS_SETTLING)
		return;
	if (neighbours == NEIGHBOURS_HELD || neighbours == NEIGHBOURS_AT_PRICE)
		add(&baseline->contended, waited, duration_s, PRICED_HALF_LIFE_S);
	else if (baseline->contended.weighted.ios > 0)
		baseline->contended = (struct fading_tally){};

	/* It rises at once, but falls only on much evidence. */
	seen_ns = neighbours == NEIGHBOURS_AT_PRICE && ios >= 2 * FEWEST_IOS
			  ? PRICED_MARGIN * percentile_ns(&baseline->contended)
			  : 0;
	if (seen_ns == 0 || seen_ns > baseline->priced_ns || ios >= 2 * FIRM_IOS)
		follow(&baseline->priced_ns, seen_ns);
	baseline->derivation.is_priced = baseline->priced_ns > (double)baseline_goal_ns(baseline);
}

void baseline_observe(struct baseline *baseline, const struct sample *sample, size_t class_id,
		      bool is_sync, enum neighbours neighbours)
{
	const struct class_sample *class = &sample->classes[class_id];
	const struct waited *waited = is_sync ? &class->sync : &class->waited;
	bool was_clear = baseline->is_clear;
	double in_flight = watch_neighbours(baseline, sample, &class->usage);
	double duration_s = seconds(sample->duration_ns);
	bool counts = neighbours == NEIGHBOURS_FREE && baseline->is_quiet;

	/* Neighbours that are held send a request now and then. What came before must have ended.
	 */
	baseline->is_clear = in_flight < QUIET_IN_FLIGHT;
	if (neighbours == NEIGHBOURS_HELD)
		counts = was_clear && baseline->is_clear && baseline->others_in_flight < 1 &&
			 !(is_sync && class->commits_wait_for == FOR_NEIGHBOURS);

	watch_price(baseline, waited, duration_s, neighbours);
	if (baseline->is_quiet && neighbours == NEIGHBOURS_FREE)
		baseline->contended_s = 0;
	else if (waited->ios > 0 || waited->stalled_ns)
		baseline->contended_s += duration_s;
	if (!counts || waited->ios <= 0)
		return;
	add(&baseline->quiet, waited, duration_s, QUIET_HALF_LIFE_S);
	baseline->measured_ns = sample->now_ns;
	estimate(baseline);
}

bool baseline_is_firm(const struct baseline *baseline)
{
	return ios_in(&baseline->quiet) >= FIRM_IOS;
}

/* What is known is old by then, and stands only until the new I/Os can tell. */
void baseline_begin_hold(struct baseline *baseline)
{
	if (baseline->derivation.source != BASELINE_UNKNOWN)
		baseline->quiet = (struct fading_tally){};
	baseline->is_outdated = true;
	baseline->contended = (struct fading_tally){};
}

void baseline_end_hold(struct baseline *baseline)
{
	struct derivation *derivation = &baseline->derivation;

	baseline->contended_s = 0;
	if (derivation->source != BASELINE_UNKNOWN ||
	    ios_in(&baseline->contended) < FEWEST_IOS / 5.0 ||
	    2 * ios_in(&baseline->quiet) > ios_in(&baseline->contended) ||
	    baseline->others_in_flight < 1)
		return;
	derivation->source = BASELINE_GUESSED;
	derivation->baseline_ns = GUESSED_SHARE * percentile_ns(&baseline->contended);
}

uint64_t baseline_goal_ns(const struct baseline *baseline)
{
	if (baseline->derivation.source == BASELINE_UNKNOWN)
		return UNDERIVED_NS;
	return (uint64_t)clamp(DERIVED_MARGIN * baseline->derivation.baseline_ns, NSEC_PER_USEC,
			       UNDERIVED_NS - 1);
}
