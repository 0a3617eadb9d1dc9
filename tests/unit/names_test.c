/* The sources of guests' names, on a scratch folder and on a socket that plays an engine. */
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/file.h"
#include "base/memory.h"
#include "support.h"
#include "workload/display_name.h"
#include "workload/engine.h"
#include "workload/pod_logs.h"

#define UID "24ba8551bcc724a32d591bb02c423d92"
#define ID UID UID
#define NEXT_ID UID "00000000000000000000000000000000"

#define PATIENCE_MS 10000

static void await_input(int fd)
{
	assert_int_equal(poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, PATIENCE_MS), 1);
}

static void await_news(const struct name_source *source)
{
	eventfd_t count;

	await_input(source->news_fd);
	eventfd_read(source->news_fd, &count);
}

static void assert_name(struct name_source *source, enum guest_kind kind, const char *id,
			const char *name)
{
	AUTO_GUEST_NAMES struct guest_names names = {};

	name_source_add_names(source, &names);
	guest_names_sort(&names);
	assert_string_equal(guest_names_find(&names, kind, id) ?: "", name);
}

TEST(a_pod_has_its_name_for_as_long_as_it_has_a_folder_for_logs)
{
	AUTO_CLOSE int news_fd = eventfd(0, 0);
	struct name_source *source = name_source_open(pod_logs_follow, news_fd);

	assert_int_equal(folder_make("pods") ?: folder_make("pods/lost+found"), 0);
	assert_int_equal(name_source_point(source, "pods"), 0);
	await_news(source);
	assert_int_equal(folder_make("pods/kube-system_etcd-node.example_" UID), 0);
	await_news(source);
	assert_name(source, GUEST_POD, UID, "kube-system/etcd-node.example");
	assert_int_equal(rmdir("pods/kube-system_etcd-node.example_" UID), 0);
	await_news(source);
	assert_name(source, GUEST_POD, UID, "");
	name_source_close(source);
}

static void say(int fd, const char *text)
{
	assert_int_equal(write(fd, text, strlen(text)), strlen(text));
}

/* Returns the connection, on which the reply's body ends with its closing. */
static int answer(int listener, const char *wanted, const char *body)
{
	char request[1024] = "";
	int fd;

	await_input(listener);
	fd = accept(listener, NULL, NULL);
	await_input(fd);
	assert_true(read(fd, request, sizeof(request) - 1) > 0);
	assert_memory_equal(request, wanted, strlen(wanted));
	say(fd, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n");
	if (*body)
		say(fd, body);
	return fd;
}

TEST(containers_are_listed_after_each_event_and_a_broken_list_changes_nothing)
{
	struct sockaddr_un address = { AF_UNIX, "engine.sock" };
	AUTO_CLOSE int listener = socket(AF_UNIX, SOCK_STREAM, 0), news_fd = eventfd(0, 0);
	struct name_source *source = name_source_open(engine_follow, news_fd);
	AUTO_CLOSE int events = -1;
	AUTO_FREE char *error = NULL;

	assert_int_equal(bind(listener, (void *)&address, sizeof(address)) ?: listen(listener, 4),
			 0);
	assert_int_equal(name_source_point(source, address.sun_path), 0);
	events = answer(listener, "GET /events?", "");
	close(answer(listener, "GET /containers/json?all=1",
		     "[{\"Id\":\"" ID "\",\"Names\":[\"/db\",\"/web/link\"],"
		     "\"Labels\":{\"Names\":\"forged\"}}]"));
	await_news(source);
	assert_name(source, GUEST_CONTAINER, ID, "db");

	say(events, "{}\n");
	close(answer(listener, "GET /containers/",
		     "[{\"Names\":[\"/db\"],\"Id\":\"" NEXT_ID "\"}]"));
	await_news(source);
	assert_name(source, GUEST_CONTAINER, ID, "");
	assert_name(source, GUEST_CONTAINER, NEXT_ID, "db");

	say(events, "{}\n");
	close(answer(listener, "GET /containers/", "[{\"Id\":"));
	await_input(listener);
	error = name_source_error(source);
	assert_string_equal(error, "the reply is cut short");
	assert_name(source, GUEST_CONTAINER, NEXT_ID, "db");
	name_source_close(source);
}

TEST(a_neighbour_goes_by_the_outermost_name)
{
	static const char *const cases[][2] = {
		{ "/kubepods/pod" UID "/" NEXT_ID, "pod:shop/db-0" },
		{ "/docker/" ID "/pod" UID, "container:web" },
		{ "/docker/" NEXT_ID, "container:24ba8551bcc7" },
	};
	AUTO_GUEST_NAMES struct guest_names names = {};

	guest_names_add(&names, GUEST_CONTAINER, ID, "web");
	guest_names_add_pod(&names, UID, "shop", "db-0");
	guest_names_sort(&names);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FREE char *name = cgroup_display_name(cases[i][0], &names);

		assert_string_equal(name, cases[i][1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(a_pod_has_its_name_for_as_long_as_it_has_a_folder_for_logs),
		IN_SCRATCH(
			containers_are_listed_after_each_event_and_a_broken_list_changes_nothing),
		cmocka_unit_test(a_neighbour_goes_by_the_outermost_name),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
