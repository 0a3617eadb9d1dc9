/* Links on a real NATS server, on loopback. How soon things happen is for the VM's tests. */
#include <limits.h>
#include <netinet/in.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/nats.h"
#include "cluster/transport.h"
#include "support.h"

/* No subject may hold these characters as they are. */
#define RESOURCE "größe.*>"
#define SUBJECT "iopace.gr%C3%B6%C3%9Fe%2E%2A%3E"

#define EVENTUALLY(condition)                                                                      \
	for (int tries = 0; !(condition); tries++, usleep(20000))                                  \
	assert_in_range(tries, 0, 1500)

static char secrets_script[PATH_MAX];
static pid_t server;
static unsigned long port;

static pid_t spawn(const char *command)
{
	pid_t child = fork();

	if (child == 0) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		execlp("bash", "bash", "-c", command, NULL);
		_exit(127);
	}
	return child;
}

static bool is_ready(void)
{
	static const char listening[] = "client connections on 127.0.0.1:";
	AUTO_FREE char *log = NULL;

	if (file_read("server.log", 1 << 20, &log, NULL) || !strstr(log, "Server is ready"))
		return false;
	port = strtoul(strstr(log, listening) + strlen(listening), NULL, 10);
	return true;
}

static void stop_server(void)
{
	if (server > 0 && kill(server, SIGKILL) == 0)
		waitpid(server, NULL, 0);
	server = 0;
}

static void start_server(const char *options)
{
	AUTO_FREE char *command =
		must_format("exec nats-server -a 127.0.0.1 -p -1 -sd . -l server.log %s", options);

	stop_server();
	unlink("server.log");
	server = spawn(command);
	EVENTUALLY(is_ready());
}

static int enter(void **state)
{
	int status = 1;

	return scratch_enter(state) || waitpid(spawn(secrets_script), &status, 0) < 0 || status;
}

static int leave(void **state)
{
	stop_server();
	return scratch_leave(state);
}

/* In the lines, ~ stands for the scratch folder. */
static int configure(const char *url_start, const char *lines, struct config *config)
{
	AUTO_FREE char *folder = getcwd(NULL, 0);
	char text[2048];

	text_set(text, sizeof(text),
		 "[resource %s]\ndevice = /dev/sda\n[cluster]\nserver = %s:%lu\n", RESOURCE,
		 url_start, port);
	for (; *lines; lines++)
		text_append(text, sizeof(text), "%.*s", *lines == '~' ? INT_MAX : 1,
			    *lines == '~' ? folder : lines);
	return load_text(text, config) ?: nats_prepare(&config->cluster);
}

static struct transport *join(const char *url_start, const char *lines, double opening_iops)
{
	struct host_report report = { .opening = { opening_iops, 1e6, .host = "x",
						   .class = "db" } };
	struct transport *transport = transport_open();
	struct config config AUTO_CONFIG;

	assert_int_equal(configure(url_start, lines, &config), 0);
	assert_int_equal(transport_follow(transport, &config), 0);
	transport_post(transport, RESOURCE, &report, UINT64_MAX);
	return transport;
}

static bool hears(struct transport *transport, uint64_t hosts, double opening_iops)
{
	struct digest digest;

	return transport_hear(transport, RESOURCE, &digest) && digest.hosts == hosts &&
	       digest.opening.iops == opening_iops;
}

static bool says(struct transport *transport, const char *text)
{
	AUTO_JSON json_object *status = json_object_new_object();

	transport_describe(transport, status);
	transport_describe_resource(transport, RESOURCE, status);
	return strstr(json_line(status), text);
}

static void assert_works(const char *url_start, const char *lines)
{
	struct transport *transport = join(url_start, lines, 100);

	EVENTUALLY(hears(transport, 1, 100));
	assert_false(says(transport, "sesame"));
	transport_close(transport);
}

static void assert_is_refused(const char *url_start, const char *lines, const char *cause)
{
	struct transport *transport = join(url_start, lines, 100);

	EVENTUALLY(says(transport, cause));
	assert_false(says(transport, "sesame") || hears(transport, 1, 100));
	transport_close(transport);
}

TEST(all_adopt_the_lowest_opening_and_another_sums_once_the_holder_is_gone)
{
	struct transport *alpha, *beta, *gamma;

	start_server("-js");
	alpha = join("127.0.0.1", "host = alpha", 100);
	EVENTUALLY(hears(alpha, 1, 100));
	beta = join("127.0.0.1", "host = beta", 300);
	gamma = join("127.0.0.1", "host = gamma", 200);
	EVENTUALLY(hears(alpha, 3, 100) && hears(beta, 3, 100) && hears(gamma, 3, 100));
	assert_true(says(beta, "\"host\":\"gamma\""));
	assert_false(says(beta, "this one's name"));
	transport_close(alpha);
	EVENTUALLY(hears(beta, 2, 200) && hears(gamma, 2, 200) && !says(beta, "alpha"));
	alpha = join("127.0.0.1", "host = beta", 100);
	EVENTUALLY(says(beta, "another host has this one's name"));
	transport_close(alpha);
	transport_close(beta);
	transport_close(gamma);
}

static bool is_counted(struct transport *transport, natsConnection *connection, const char *subject,
		       const char *message, enum fault fault)
{
	uint64_t before = transport_health(transport).ignored[fault];

	nats.natsConnection_PublishString(connection, subject, message);
	EVENTUALLY(transport_health(transport).ignored[fault] > before);
	return hears(transport, 1, 100);
}

TEST(malformed_stale_and_absurd_messages_are_counted_and_ignored)
{
	struct host_report report = { .opening = { 5, 1e6, .host = "x", .class = "db" } };
	AUTO_FREE char *replayed = NULL;
	natsConnection *connection = NULL;
	struct config config AUTO_CONFIG;
	struct transport *transport;

	start_server("-js");
	transport = join("127.0.0.1", "", 100);
	EVENTUALLY(hears(transport, 1, 100));
	assert_int_equal(configure("127.0.0.1", "", &config), 0);
	assert_int_equal(nats_connect(&config.cluster, config.cluster.servers.items[0], "test",
				      NULL, NULL, &connection),
			 0);
	report.author = transport_self(transport);
	replayed = report_encode(&report);
	assert_true(is_counted(transport, connection, SUBJECT ".report", replayed, FAULT_STALE));
	assert_true(is_counted(transport, connection, SUBJECT ".report", "", FAULT_MALFORMED));
	assert_true(
		is_counted(transport, connection, SUBJECT ".digest", "{\"ver", FAULT_MALFORMED));
	assert_true(is_counted(transport, connection, SUBJECT ".report",
			       "{\"version\":1,\"id\":7,\"host\":\"x\",\"gate\":\"depth\","
			       "\"opening\":{\"iops\":-3}}",
			       FAULT_ABSURD));
	nats.natsConnection_Destroy(connection);
	transport_close(transport);
}

TEST(a_password_or_a_token_logs_in_and_is_never_shown)
{
	start_server("-js --user me --pass 'open \"sesame\\'");
	put_file("secret", "open \"sesame\\\r\n");
	assert_works("127.0.0.1", "user = me\npassword_file = ~/secret");
	assert_is_refused("me:sesame@127.0.0.1", "", "Authorization Violation");
	start_server("-js --auth sesame");
	put_file("secret", "sesame");
	assert_works("127.0.0.1", "token_file = ~/secret");
	assert_works("nats://sesame@127.0.0.1", "");
}

TEST(an_nkey_or_a_credentials_file_logs_in)
{
	AUTO_FREE char *key = file_attribute(".", "user.pub");
	AUTO_FREE char *lines = must_format("nkey = %s\nnkey_file = ~/user.seed", key);

	start_server("-js -c nkey.conf");
	assert_works("127.0.0.1", lines);
	start_server("-js -c creds.conf");
	assert_works("127.0.0.1", "credentials_file = ~/user.creds");
	assert_is_refused("127.0.0.1", "", "Authorization Violation");
}

#define CLIENT "tls_cert = ~/client.pem\ntls_key = ~/client.key\n"

TEST(tls_checks_both_ends_and_never_falls_back)
{
	start_server("-js -c tls.conf");
	assert_works("tls://localhost", CLIENT "tls_ca = ~/ca.pem");
	assert_is_refused("tls://localhost", CLIENT "tls_ca = ~/stranger.pem", "SSL");
	assert_is_refused("tls://127.0.0.1", CLIENT "tls_ca = ~/ca.pem", "SSL");
	start_server("-js");
	assert_is_refused("tls://localhost", "", "Secure Connection");
	assert_is_refused("tls://localhost:1 localhost", "", "Secure Connection");
}

TEST(a_server_that_falls_silent_in_the_tls_handshake_is_left)
{
	static const char greeting[] = "INFO {\"tls_required\":true}\r\n";
	struct sockaddr_in address = { AF_INET, .sin_addr = { htonl(INADDR_LOOPBACK) } };
	AUTO_CLOSE int listener = socket(AF_INET, SOCK_STREAM, 0);
	AUTO_CLOSE int accepted = -1;
	socklen_t size = sizeof(address);
	struct transport *transport;

	assert_int_equal(bind(listener, (struct sockaddr *)&address, size), 0);
	assert_int_equal(listen(listener, 1), 0);
	assert_int_equal(getsockname(listener, (struct sockaddr *)&address, &size), 0);
	port = ntohs(address.sin_port);
	transport = join("tls://127.0.0.1", "", 100);
	accepted = accept(listener, NULL, NULL);
	assert_int_equal(write(accepted, greeting, strlen(greeting)), strlen(greeting));
	EVENTUALLY(says(transport, "the TLS handshake took over"));
	transport_close(transport);
}

TEST(a_missing_file_or_a_server_without_jetstream_is_named)
{
	struct config config;

	start_server("");
	assert_is_refused("127.0.0.1", "", "start nats-server with -js");
	assert_int_not_equal(configure("127.0.0.1", "token_file = ~/nowhere", &config), 0);
	assert_says("[cluster] token_file");
	assert_says("/nowhere");
	config_free(&config);
}

TEST(a_lease_that_the_server_refuses_is_named_and_the_next_server_is_tried)
{
	AUTO_FREE char *other_name = NULL;
	struct transport *transport;

	put_file("limited.conf", "authorization { users = [{ user: me, password: sesame, "
				 "permissions: { publish: { deny: \"iopace.>\" } } }] }\n");
	start_server("-js -c limited.conf");
	other_name = must_format("server = me:sesame@localhost:%lu", port);
	transport = join("me:sesame@127.0.0.1", other_name, 100);
	EVENTUALLY(says(transport, "cannot write the lease") && says(transport, "own goals"));
	EVENTUALLY(says(transport, "@localhost"));
	EVENTUALLY(says(transport, "@127.0.0.1"));
	transport_close(transport);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			all_adopt_the_lowest_opening_and_another_sums_once_the_holder_is_gone),
		cmocka_unit_test(malformed_stale_and_absurd_messages_are_counted_and_ignored),
		cmocka_unit_test(a_password_or_a_token_logs_in_and_is_never_shown),
		cmocka_unit_test(an_nkey_or_a_credentials_file_logs_in),
		cmocka_unit_test(tls_checks_both_ends_and_never_falls_back),
		cmocka_unit_test(a_server_that_falls_silent_in_the_tls_handshake_is_left),
		cmocka_unit_test(a_missing_file_or_a_server_without_jetstream_is_named),
		cmocka_unit_test(
			a_lease_that_the_server_refuses_is_named_and_the_next_server_is_tried),
	};

	if (!realpath("tests/unit/secrets.bash", secrets_script))
		return EXIT_FAILURE;
	return cmocka_run_group_tests(tests, enter, leave);
}
