/* The control socket, with clients on threads and a loop that the test turns by hand. */
#include <stdatomic.h>
#include <string.h>

#include "api/socket.h"
#include "base/worker.h"
#include "support.h"

#define CROWD (MAX_WAITERS + 2 * MAX_CLIENTS)

#define RUN_UNTIL(condition)                                                                       \
	for (int rounds = 0; !(condition); rounds += sd_event_run(loop, 10000) <= 0)               \
	assert_in_range(rounds, 0, 3000)

static struct server server;
static atomic_int answered, failed;

static json_object *answer(void *context, json_object *request, const struct ucred *peer)
{
	(void)context, (void)peer;
	if (strcmp(json_text(request, "command"), "reload") != 0)
		return json_object_new_object();
	server_defer(&server);
	return NULL;
}

static void *ask(void *command)
{
	AUTO_JSON json_object *request = socket_request(command);
	AUTO_JSON json_object *reply = NULL;

	failed += socket_ask("socket", request, &reply) != 0;
	answered++;
	return NULL;
}

TEST(a_crowd_of_reloads_waits_its_turn_and_keeps_nobody_from_the_status)
{
	AUTO_JSON json_object *done = json_object_new_object();
	struct worker clients[CROWD + 1] = {};
	sd_event *loop;

	server = (struct server){ .answer = answer };
	assert_true(sd_event_new(&loop) >= 0);
	assert_int_equal(server_start(&server, loop, "socket"), 0);
	for (size_t i = 0; i < CROWD; i++)
		assert_int_equal(worker_start(&clients[i], ask, "reload"), 0);
	RUN_UNTIL(server.waiter_count == MAX_WAITERS);
	server_gather_waiting(&server);

	assert_int_equal(worker_start(&clients[CROWD], ask, "status"), 0);
	RUN_UNTIL(answered == 1);
	server_answer_waiting(&server, done);
	RUN_UNTIL(answered == 1 + MAX_WAITERS && server.waiter_count == CROWD - MAX_WAITERS);

	/* Work that began before they asked is no answer for them. */
	server_answer_waiting(&server, done);
	assert_int_equal(server.waiter_count, CROWD - MAX_WAITERS);
	server_gather_waiting(&server);
	server_answer_waiting(&server, done);
	for (size_t i = 0; i <= CROWD; i++)
		worker_wait(&clients[i]);
	assert_int_equal(failed, 0);
	server_stop(&server);
	sd_event_unref(loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(a_crowd_of_reloads_waits_its_turn_and_keeps_nobody_from_the_status),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
