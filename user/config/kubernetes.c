#include "config/kubernetes.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "base/failure.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/address.h"
#include "config/units.h"

#define SCHEME "https://"
#define SERVICE_ACCOUNT "/var/run/secrets/kubernetes.io/serviceaccount"

/* Few volumes of a cluster are quicker than this even when they are idle. */
#define DEFAULT_MIN_LATENCY_NS (1 * NSEC_PER_MSEC)

#define MAX_URL_BYTES 300

const char *kubernetes_key_name(size_t key)
{
	static const char *const names[KUBERNETES_KEYS] = { "server", "node", "token_file",
							    "ca_file", "min_latency" };

	return key < KUBERNETES_KEYS ? names[key] : NULL;
}

bool is_object_name(const char *name, size_t max_bytes)
{
	size_t length = strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789.-");

	return length && length <= max_bytes && !name[length] && !strchr(".-", *name);
}

static int set_server(char **server, const char *url)
{
	bool has_scheme = strncasecmp(url, SCHEME, strlen(SCHEME)) == 0;
	AUTO_FREE char *place = must_strdup(url + (has_scheme ? strlen(SCHEME) : 0));

	if (strstr(place, "://"))
		return fail(-EINVAL, "the URL must start with https:, since a token is sent to it");
	if (text_ends_with(place, "/"))
		place[strlen(place) - 1] = '\0';
	if (strlen(place) > MAX_URL_BYTES || !is_host_and_port(place))
		return fail(-EINVAL, "write https://HOST:PORT, as in https://192.0.2.1:6443");
	*server = must_format(SCHEME "%s", place);
	return 0;
}

int kubernetes_set(struct kubernetes_config *config, enum kubernetes_key key, const char *value)
{
	if (key == KUBERNETES_MIN_LATENCY)
		return parse_time_within(value, NSEC_PER_USEC, 60 * NSEC_PER_SEC,
					 &config->min_latency_ns);
	if (key == KUBERNETES_SERVER)
		return set_server(&config->values[key], value);
	if (key == KUBERNETES_NODE && !is_object_name(value, MAX_OBJECT_NAME_BYTES))
		return fail(-EINVAL, "\"%.64s\" is not a node's name; kubectl get nodes lists them",
			    value);
	if (key != KUBERNETES_NODE && value[0] != '/')
		return fail(-EINVAL, "write the file's whole path, which starts with a slash");
	if (strlen(value) >= PATH_MAX)
		return fail(-ENAMETOOLONG, "the value is too long");
	config->values[key] = must_strdup(value);
	return 0;
}

uint64_t kubernetes_min_latency_ns(const struct kubernetes_config *config)
{
	return config->min_latency_ns ?: DEFAULT_MIN_LATENCY_NS;
}

static char *server_of_environment(void)
{
	const char *host = getenv("KUBERNETES_SERVICE_HOST");
	const char *port = getenv("KUBERNETES_SERVICE_PORT");

	if (!host || !port)
		return NULL;
	return must_format(strchr(host, ':') ? "[%s]:%s" : "%s:%s", host, port);
}

int kubernetes_config_complete(struct kubernetes_config *whole,
			       const struct kubernetes_config *config)
{
	AUTO_FREE char *server = server_of_environment();
	const struct {
		const char *value, *source;
	} supplied[KUBERNETES_TEXT_KEYS] = {
		{ server, "$KUBERNETES_SERVICE_HOST" },
		{ getenv("NODE_NAME"), "$NODE_NAME" },
		{ server ? SERVICE_ACCOUNT "/token" : NULL, "a pod's service account" },
		{ server ? SERVICE_ACCOUNT "/ca.crt" : NULL, "a pod's service account" },
	};

	kubernetes_config_copy(whole, config);
	for (enum kubernetes_key key = 0; config->line && key < KUBERNETES_TEXT_KEYS; key++) {
		if (whole->values[key])
			continue;
		if (!supplied[key].value)
			return fail(-EINVAL, "[kubernetes] has no %s, and %s is not there to %s",
				    kubernetes_key_name(key), supplied[key].source,
				    "supply it; add the key");
		if (kubernetes_set(whole, key, supplied[key].value))
			return fail_within(-EINVAL, "[kubernetes]: %s", supplied[key].source);
	}
	return 0;
}

void kubernetes_config_copy(struct kubernetes_config *copy, const struct kubernetes_config *config)
{
	*copy = *config;
	for (size_t key = 0; key < KUBERNETES_TEXT_KEYS; key++)
		copy->values[key] = config->values[key] ? must_strdup(config->values[key]) : NULL;
}

bool kubernetes_same_connection(const struct kubernetes_config *a,
				const struct kubernetes_config *b)
{
	bool same = true;

	for (size_t key = 0; key < KUBERNETES_TEXT_KEYS; key++)
		same &= strcmp(a->values[key] ?: "", b->values[key] ?: "") == 0;
	return same;
}

void kubernetes_config_free(struct kubernetes_config *config)
{
	for (size_t key = 0; key < KUBERNETES_TEXT_KEYS; key++)
		free(config->values[key]);
	*config = (struct kubernetes_config){};
}
