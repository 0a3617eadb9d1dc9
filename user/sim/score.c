#include "sim/score.h"

/* That of Sundaram and Shenoy's summed excess. */
#define ROUND_NS (5 * NSEC_PER_SEC)

void score_finish(struct score *score, const struct class_config *class)
{
	struct verdict verdict = tally_verdict(&score->round, &score->round_commits, class);

	score->excess_ns += verdict.excess_ns;
	score->over_goal_ns += verdict.of_goal > 1 ? score->round_ns : 0;
	score->round = score->round_commits = (struct tally){};
	score->round_ns = 0;
}

void score_add(struct score *score, const struct class_config *class,
	       const struct class_sample *sample, uint64_t duration_ns)
{
	tally_add(&score->whole, &sample->waited);
	tally_add(&score->round, &sample->waited);
	tally_add(&score->whole_commits, &sample->sync);
	tally_add(&score->round_commits, &sample->sync);
	score->bytes += sample->usage.bytes;
	score->round_ns += duration_ns;
	if (score->round_ns >= ROUND_NS)
		score_finish(score, class);
}

static void put_latency(json_object *object, const struct tally *tally)
{
	json_object *latency = json_put_object(object, "latency_us");

	json_put_number(latency, "mean", tally_latency_ns(tally, 0) / NSEC_PER_USEC);
	json_put_number(latency, "p50", tally_latency_ns(tally, 50) / NSEC_PER_USEC);
	json_put_number(latency, "p99", tally_latency_ns(tally, 99) / NSEC_PER_USEC);
}

void score_put(json_object *object, const struct score *score, const struct class_config *class,
	       uint64_t duration_ns)
{
	json_object *sync, *goals;

	json_put_text(object, "name", class->name);
	json_put_number(object, "iops", score->whole.ios / seconds(duration_ns));
	json_put_count(object, "bytes_per_second", (uint64_t)(score->bytes / seconds(duration_ns)));
	put_latency(object, &score->whole);
	sync = json_put_object(object, "sync");
	json_put_number(sync, "per_second", score->whole_commits.ios / seconds(duration_ns));
	put_latency(sync, &score->whole_commits);
	if (!class->goal_count)
		return;
	json_put_number(object, "over_goal_percent",
			100 * seconds(score->over_goal_ns) / seconds(duration_ns));
	json_put_number(object, "excess_us", score->excess_ns / NSEC_PER_USEC);
	goals = json_put_array(object, "goals");
	for (const struct goal *goal = class->goals; goal < class->goals + class->goal_count;
	     goal++) {
		json_object *entry = json_push_object(goals);
		const struct tally *judged = goal->is_sync ? &score->whole_commits : &score->whole;

		json_put_text(entry, "of", goal->is_sync ? "sync" : "io");
		json_put_text(entry, "statistic", spell_statistic(goal).text);
		json_put_number(entry, "goal_us",
				goal_is_known(goal) ? (double)goal->latency_ns / NSEC_PER_USEC : 0);
		json_put_number(entry, "measured_us",
				tally_latency_ns(judged, goal->percentile) / NSEC_PER_USEC);
	}
}
