#include <semaphore.h>

#include "base/worker.h"
#include "support.h"

struct errand {
	struct worker worker;
	sem_t may_end;
	pid_t thread_id;
};

static void *run(void *context)
{
	struct errand *errand = context;

	sem_wait(&errand->may_end);
	errand->thread_id = gettid();
	return NULL;
}

static void begin(struct errand *errand)
{
	*errand = (struct errand){};
	sem_init(&errand->may_end, 0, 0);
	assert_int_equal(worker_borrow(&errand->worker, run, errand), 0);
	assert_true(worker_busy(&errand->worker));
}

static pid_t end(struct errand *errand)
{
	sem_post(&errand->may_end);
	worker_wait(&errand->worker);
	assert_false(worker_busy(&errand->worker));
	assert_int_not_equal(errand->thread_id, 0);
	return errand->thread_id;
}

TEST(jobs_in_turn_share_a_spare_thread)
{
	struct errand first, second;

	worker_keep_spares(1);
	begin(&first);
	sem_post(&first.may_end);
	while (worker_busy(&first.worker))
		sched_yield();
	begin(&second);
	assert_int_equal(end(&second), first.thread_id);
	assert_int_not_equal(first.thread_id, gettid());
}

TEST(a_spare_comes_back_though_nobody_asks_after_its_job)
{
	struct errand forgotten, next = {};

	worker_keep_spares(1);
	begin(&forgotten);
	sem_post(&forgotten.may_end);
	for (int tries = 0; tries < 5000 && forgotten.worker.running; tries++) {
		usleep(1000);
		begin(&next);
		end(&next);
	}
	assert_false(forgotten.worker.running);
	assert_int_equal(next.thread_id, forgotten.thread_id);
}

TEST(a_stuck_job_holds_up_no_other)
{
	struct errand stuck, other;
	pid_t other_id;

	worker_keep_spares(1);
	begin(&stuck);
	begin(&other);
	other_id = end(&other);
	assert_true(worker_busy(&stuck.worker));
	assert_int_not_equal(end(&stuck), other_id);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(jobs_in_turn_share_a_spare_thread),
		cmocka_unit_test(a_spare_comes_back_though_nobody_asks_after_its_job),
		cmocka_unit_test(a_stuck_job_holds_up_no_other),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
