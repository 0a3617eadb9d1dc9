#include "inspect/calibration.h"

#include <errno.h>

#include "base/log.h"
#include "base/random.h"
#include "config/units.h"

/* Triage found that models fit worse on periods under half a second. */
#define SPELL_MS 500

/* A slow rate gets longer spells, for some I/Os in each. */
#define SPELL_IOS 10
#define LONGEST_SPELL_MS 3000

/* A point takes rounds of spells until their means agree, and gives up after the last round. */
#define ROUND_SPELLS 4
#define MAX_ROUNDS 15

#define NOISE_SPELLS 40
#define NOISE_ROUND_SPELLS 20

#define STAGES (1 + CALIBRATION_POINTS + NOISE_SPELLS / NOISE_ROUND_SPELLS)

/* Student's t for 95%, within 2% from three degrees of freedom on. */
static double student(double degrees)
{
	return 1.96 + 2.37 / degrees + 3.8 / (degrees * degrees);
}

static double figure_of(const struct spell *spell)
{
	return spell->wanted_iops > 0 ? spell->mean_ns : spell->iops;
}

/* I/Os that follow each other are not independent, so the error comes from the spells' means. */
static void sum_up(const struct spell *spells, size_t count, struct point *point)
{
	double n = 0, sum = 0, squares = 0;

	*point = (struct point){ .part = point->part, .error = INFINITY };
	for (size_t i = 0; i < count; i++)
		n += spells[i].ios > 0;
	for (const struct spell *spell = spells; spell < spells + count; spell++) {
		point->iops += spell->iops / (double)count;
		point->mean_ns += ratio(spell->mean_ns, n);
		point->p99_ns += ratio(spell->p99_ns, n);
		sum += figure_of(spell);
		squares += pow(figure_of(spell), 2);
	}
	if (n >= ROUND_SPELLS)
		point->error = student(n - 1) *
			       ratio(sqrt(fmax(0, squares - sum * sum / n) / (n - 1) / n), sum / n);
}

static int measure(const struct calibration *calibration, double wanted_iops, struct point *point)
{
	struct spell spells[MAX_ROUNDS * ROUND_SPELLS];
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(spells); i++)
		spells[i] = (struct spell){
			.wanted_iops = wanted_iops,
			.duration_ms = (unsigned int)clamp(ratio(1000 * SPELL_IOS, wanted_iops),
							   SPELL_MS, LONGEST_SPELL_MS),
		};
	do {
		int err = fio_read(&calibration->load, spells + count, ROUND_SPELLS);

		if (err)
			return err;
		count += ROUND_SPELLS;
		sum_up(spells, count, point);
	} while (point->error > calibration->accuracy && count < ARRAY_SIZE(spells));
	return isinf(point->error) ? fail(-ETIME, "the device completes next to no reads") : 0;
}

static int sweep(struct calibration *calibration, size_t *stage)
{
	for (size_t i = 0; i < CALIBRATION_POINTS; i++) {
		struct point *point = &calibration->points[i];
		int err;

		point->part = i ? (double)i / 10 : 0.01;
		log_line("%zu of %d: reading at %.0f%% of %s", ++*stage, STAGES, 100 * point->part,
			 show_rate(calibration->maximum.iops, RATE_IOPS).text);
		err = measure(calibration, point->part * calibration->maximum.iops, point);
		if (err)
			return err;
	}
	return 0;
}

/* White noise over the operating range: each spell's rate is independent of the last. */
static int identify(struct calibration *calibration, size_t *stage)
{
	double low = calibration->points[0].part,
	       high = calibration->points[CALIBRATION_POINTS - 1].part;
	double iops[NOISE_SPELLS], latency_ms[NOISE_SPELLS];
	struct random random = random_seeded(1);
	struct spell spells[NOISE_SPELLS];
	size_t count = 0;

	for (size_t i = 0; i < NOISE_SPELLS; i++)
		spells[i] = (struct spell){
			.wanted_iops = calibration->maximum.iops *
				       (low + (high - low) * random_uniform(&random)),
			.duration_ms = SPELL_MS,
		};
	for (size_t i = 0; i < NOISE_SPELLS; i += NOISE_ROUND_SPELLS) {
		int err;

		log_line("%zu of %d: reading at random rates, for a model", ++*stage, STAGES);
		err = fio_read(&calibration->load, spells + i, NOISE_ROUND_SPELLS);
		if (err)
			return err;
	}
	for (size_t i = 0; i < NOISE_SPELLS; i++) {
		iops[count] = spells[i].wanted_iops;
		latency_ms[count] = spells[i].mean_ns / NSEC_PER_MSEC;
		count += spells[i].ios > 0;
	}
	calibration->identified = plant_identify(iops, latency_ms, count, &calibration->model) &&
				  plant_stable_gain(&calibration->model) > 0;
	return 0;
}

int calibration_run(struct calibration *calibration)
{
	size_t stage = 1;
	int err;

	log_line("1 of %d: finding the maximum", STAGES);
	calibration->maximum.part = 1;
	err = measure(calibration, 0, &calibration->maximum);
	err = err ? err : sweep(calibration, &stage);
	return err ? err : identify(calibration, &stage);
}
