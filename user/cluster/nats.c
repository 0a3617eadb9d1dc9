#include "cluster/nats.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <time.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "config/cluster.h"

#define TIMEOUT_MS 1000

/* For all of connecting: the library times each step itself, but for the TLS handshake. */
#define HANDSHAKE_TIMEOUT_S 3
#define HANDSHAKE_SIGNAL SIGRTMIN

/* A server that has gone silent is left for the next before this host's last report lapses. */
#define PING_INTERVAL_MS 350
#define MISSED_PINGS 2

#define MAX_SECRET_BYTES 4096
#define MAX_KEY_FILE_BYTES (1 << 20)

#define TEXT_OF(number) #number
#define LIBRARY_OF(major, minor) "libnats.so." TEXT_OF(major) "." TEXT_OF(minor)
#define NATS_LIBRARY LIBRARY_OF(NATS_VERSION_MAJOR, NATS_VERSION_MINOR)

struct nats nats;

/* The library starts a message with "(file.c:123): ". */
int nats_fail(natsStatus status)
{
	natsStatus recorded = NATS_OK;
	const char *text = nats.nats_GetLastError(&recorded), *place_end;
	AUTO_FREE char *safe = NULL;

	if (!text || recorded != status)
		text = nats.natsStatus_GetText(status);
	place_end = text[0] == '(' ? strstr(text, "): ") : NULL;
	safe = without_secrets(place_end ? place_end + strlen("): ") : text);
	return fail(-ECOMM, "%s", safe);
}

static int checked(natsStatus status)
{
	return status == NATS_OK ? 0 : nats_fail(status);
}

/* libnats 3.4 puts a secret into JSON as it is, so it has to be given one that is escaped. */
static char *escaped(const char *text)
{
	char *copy = must_calloc(2 * strlen(text) + 1, 1), *end = copy;

	for (; *text; text++) {
		if (*text == '"' || *text == '\\')
			*end++ = '\\';
		*end++ = *text;
	}
	return copy;
}

/* The file's first line. */
static int read_secret(const char *path, char **secret)
{
	static const char mark[] = "\xef\xbb\xbf";
	AUTO_FREE char *content = NULL;
	int err = file_read(path, MAX_SECRET_BYTES, &content, NULL);
	char *line;

	if (err)
		return err;
	line = content + (strncmp(content, mark, strlen(mark)) == 0 ? strlen(mark) : 0);
	line[strcspn(line, "\r\n")] = '\0';
	if (!*line)
		return fail(-EINVAL, "the first line of %s is empty", path);
	*secret = escaped(line);
	return 0;
}

/* The library reads some files only when a server asks, and names none in its errors. */
static int check_readable(const char *path)
{
	AUTO_FREE char *content = NULL;

	return file_read(path, MAX_KEY_FILE_BYTES, &content, NULL);
}

static int set_from_file(natsOptions *options, char *const *values, enum cluster_key key)
{
	const char *path = values[key];
	AUTO_FREE char *secret = NULL;
	AUTO_FREE char *user = escaped(values[CLUSTER_USER] ?: "");

	switch (key) {
	case CLUSTER_PASSWORD_FILE:
		return read_secret(path, &secret)
			       ?: checked(nats.natsOptions_SetUserInfo(options, user, secret));
	case CLUSTER_TOKEN_FILE:
		return read_secret(path, &secret)
			       ?: checked(nats.natsOptions_SetToken(options, secret));
	case CLUSTER_CREDENTIALS_FILE:
		return check_readable(path)
			       ?: checked(nats.natsOptions_SetUserCredentialsFromFiles(options,
										       path, NULL));
	case CLUSTER_NKEY_FILE:
		return check_readable(path)
			       ?: checked(nats.natsOptions_SetNKeyFromSeed(
					  options, values[CLUSTER_NKEY], path));
	case CLUSTER_TLS_CA:
		return check_readable(path)
			       ?: checked(nats.natsOptions_LoadCATrustedCertificates(options,
										     path));
	case CLUSTER_TLS_KEY:
		return check_readable(values[CLUSTER_TLS_CERT])
			       ?: check_readable(path)
			       ?: checked(nats.natsOptions_LoadCertificatesChain(
					  options, values[CLUSTER_TLS_CERT], path));
	default:
		return 0;
	}
}

static int make_options(const struct cluster_config *cluster, natsOptions **options)
{
	int err = checked(nats.natsOptions_Create(options));

	for (enum cluster_key key = 0; !err && key < CLUSTER_KEYS; key++) {
		err = cluster->values[key] ? set_from_file(*options, cluster->values, key) : 0;
		if (err)
			fail_within(err, "[cluster] %s",
				    key == CLUSTER_TLS_KEY ? "tls_cert and tls_key"
							   : cluster_key_name(key));
	}
	return err;
}

int nats_prepare(const struct cluster_config *cluster)
{
	static const char *const names[] = { NATS_FUNCTIONS(LIBRARY_NAME) NULL };
	static struct library library = { .file = NATS_LIBRARY, .names = names, .table = &nats };
	natsOptions *options = NULL;
	int err;

	if (!cluster->servers.count)
		return 0;
	err = library_load(&library) ?: make_options(cluster, &options);
	if (options)
		nats.natsOptions_Destroy(options);
	return err;
}

/* What one server needs goes for all, or a password would go to the next in the clear. */
static bool asks_for_tls(const struct cluster_config *cluster)
{
	for (size_t i = 0; i < cluster->servers.count; i++) {
		if (strncmp(cluster->servers.items[i], "tls:", strlen("tls:")) == 0)
			return true;
	}
	return cluster->values[CLUSTER_TLS_CA] || cluster->values[CLUSTER_TLS_CERT];
}

static _Thread_local volatile sig_atomic_t is_overdue;

static void on_overdue(int signal_number)
{
	(void)signal_number;
	is_overdue = true;
}

/* The library shakes hands on a blocking socket that it does not show. Only a signal ends that. */
static int connect_in_time(natsOptions *options, natsConnection **connection)
{
	struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID,
				  .sigev_signo = HANDSHAKE_SIGNAL };
	struct itimerspec times = { { HANDSHAKE_TIMEOUT_S, 0 }, { HANDSHAKE_TIMEOUT_S, 0 } };
	natsStatus status;
	sigset_t signals;
	timer_t timer;

	event._sigev_un._tid = gettid();
	is_overdue = false;
	sigemptyset(&signals);
	sigaddset(&signals, HANDSHAKE_SIGNAL);
	pthread_sigmask(SIG_UNBLOCK, &signals, NULL);
	sigaction(HANDSHAKE_SIGNAL, &(struct sigaction){ .sa_handler = on_overdue }, NULL);
	if (timer_create(CLOCK_MONOTONIC, &event, &timer))
		return fail_errno("cannot make a timer");
	timer_settime(timer, 0, &times, NULL);
	status = nats.natsConnection_Connect(connection, options);
	timer_delete(timer);
	if (status == NATS_SSL_ERROR && is_overdue)
		return fail(-ETIMEDOUT, "the TLS handshake took over %d s", HANDSHAKE_TIMEOUT_S);
	return checked(status);
}

int nats_connect(const struct cluster_config *cluster, const char *url, const char *host,
		 natsErrHandler on_error, void *context, natsConnection **connection)
{
	AUTO_FREE char *label = must_format("iopace on %s", host);
	AUTO_FREE char *name = escaped(label);
	natsOptions *options = NULL;
	int err = make_options(cluster, &options);
	natsStatus status = err ? NATS_ERR : nats.natsOptions_SetURL(options, url);

	status = status ?: nats.natsOptions_SetName(options, name);
	status = status
			 ?: asks_for_tls(cluster) ? nats.natsOptions_SetSecure(options, true)
						  : NATS_OK;
	status = status ?: nats.natsOptions_SetAllowReconnect(options, false);
	status = status ?: nats.natsOptions_SetTimeout(options, TIMEOUT_MS);
	status = status ?: nats.natsOptions_SetWriteDeadline(options, TIMEOUT_MS);
	status = status ?: nats.natsOptions_SetPingInterval(options, PING_INTERVAL_MS);
	status = status ?: nats.natsOptions_SetMaxPingsOut(options, MISSED_PINGS);
	status = status ?: nats.natsOptions_SetSendAsap(options, true);
	status = status ?: nats.natsOptions_UseGlobalMessageDelivery(options, true);
	status = status ?: nats.natsOptions_SetErrorHandler(options, on_error, context);
	err = err ?: checked(status) ?: connect_in_time(options, connection);
	if (options)
		nats.natsOptions_Destroy(options);
	return err;
}
