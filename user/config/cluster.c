#include "config/cluster.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/address.h"
#include "config/ini.h"
#include "config/keys.h"

#define MAX_SERVERS 16
#define MAX_URL_BYTES 1024
#define PASSWORD_HINT "a password with spaces, quotes or , # ; belongs in password_file"
#define HIDDEN "***"

const char *cluster_key_name(size_t key)
{
	static const char *const names[CLUSTER_KEYS] = {
		"server", "host",      "user",	 "password_file", "token_file", "credentials_file",
		"nkey",	  "nkey_file", "tls_ca", "tls_cert",	  "tls_key",
	};

	return key < CLUSTER_KEYS ? names[key] : NULL;
}

bool cluster_key_is_file(size_t key)
{
	return key > CLUSTER_USER && key != CLUSTER_NKEY;
}

char *without_secrets(const char *text)
{
	const char *scheme = strstr(text, "://"), *start = scheme ? scheme + 3 : NULL;
	const char *at = start ? memrchr(start, '@', strcspn(start, " \t")) : NULL;
	AUTO_FREE char *rest = NULL;

	if (!start)
		return must_strdup(text);
	rest = without_secrets(at ?: start);
	return must_format("%.*s%s%s", (int)(start - text), text, at ? HIDDEN : "", rest);
}

/* A URL may hold a password, so no message quotes it. */
static int add_server(struct strings *servers, char *url)
{
	char *rest = strstr(url, "://"), *at;
	bool is_tls = strncasecmp(url, "tls://", strlen("tls://")) == 0;
	AUTO_FREE char *whole = NULL;

	if (rest && !is_tls && strncasecmp(url, "nats://", strlen("nats://")) != 0)
		return fail(-EINVAL, "a URL starts with nats: or tls:");
	rest = rest ? rest + 3 : url;
	if (text_ends_with(rest, "/"))
		rest[strlen(rest) - 1] = '\0';
	at = strrchr(rest, '@');
	if (strlen(rest) > MAX_URL_BYTES || strpbrk(rest, " \t\"'\\") ||
	    !is_host_and_port(at ? at + 1 : rest))
		return fail(-EINVAL, "write HOST or HOST:PORT, as in 192.0.2.1:4222; %s",
			    PASSWORD_HINT);
	if (strncmp(rest, HIDDEN "@", strlen(HIDDEN "@")) == 0)
		return fail(-EINVAL, "%s stands for a secret that was hidden; put it back", HIDDEN);
	if (servers->count == MAX_SERVERS)
		return fail(-E2BIG, "more than the limit of %d servers", MAX_SERVERS);
	whole = must_format("%s://%s", is_tls ? "tls" : "nats", rest);
	if (strings_contain(servers, whole))
		return fail(-EINVAL, "one is listed twice; keep one");
	*APPEND(servers->items, servers->count) = must_strdup(whole);
	return 0;
}

static int add_servers(struct strings *servers, const char *list)
{
	static const char separators[] = " \t,";
	AUTO_FREE char *copy = must_strdup(list);
	char *rest = copy, *url;
	size_t earlier = servers->count;
	int err = 0;

	if (quoted_length(copy) == strlen(copy))
		rest = unquote(copy);
	if (!rest[strspn(rest, separators)])
		return fail(-EINVAL, "the list is empty");
	while (!err && (url = strsep(&rest, separators))) {
		/* The last item may have been the first half of this one's password. */
		if (servers->count > earlier && strchr(url, '@') && !strstr(url, "://"))
			return fail(-EINVAL,
				    "start each URL that has a login with nats: or tls:; %s",
				    PASSWORD_HINT);
		err = *url ? add_server(servers, unquote(url)) : 0;
	}
	return err;
}

int cluster_set(struct cluster_config *cluster, enum cluster_key key, const char *value)
{
	if (key == CLUSTER_SERVER)
		return add_servers(&cluster->servers, value);
	if (key == CLUSTER_HOST && config_check_name(value))
		return -EINVAL;
	if (key == CLUSTER_NKEY && value[0] != 'U')
		return fail(-EINVAL, "this is the public key, which starts with U; %s",
			    "the seed belongs in nkey_file");
	if (cluster_key_is_file(key) && value[0] != '/')
		return fail(-EINVAL, "write the file's whole path, which starts with a slash");
	if (strlen(value) >= PATH_MAX)
		return fail(-ENAMETOOLONG, "the value is too long");
	cluster->values[key] = must_strdup(value);
	return 0;
}

static int check_pair(const struct cluster_config *cluster, enum cluster_key a, enum cluster_key b)
{
	if (!cluster->values[a] == !cluster->values[b])
		return 0;
	return fail(-EINVAL, "%s and %s go together; add %s", cluster_key_name(a),
		    cluster_key_name(b), cluster_key_name(cluster->values[a] ? b : a));
}

int cluster_validate(const struct cluster_config *cluster)
{
	static const enum cluster_key logins[] = { CLUSTER_USER, CLUSTER_TOKEN_FILE,
						   CLUSTER_CREDENTIALS_FILE, CLUSTER_NKEY };
	const char *login = NULL;

	if (cluster->line && !cluster->servers.count)
		return fail(-EINVAL,
			    "[cluster] has no server; add one like server = 192.0.2.1:4222");
	for (size_t i = 0; i < cluster->servers.count; i++) {
		if (strchr(cluster->servers.items[i], '@'))
			login = "the server's URL";
	}
	for (size_t i = 0; i < ARRAY_SIZE(logins); i++) {
		if (cluster->values[logins[i]] && login)
			return fail(-EINVAL, "%s and %s are two ways to log in; keep one", login,
				    cluster_key_name(logins[i]));
		if (cluster->values[logins[i]])
			login = cluster_key_name(logins[i]);
	}
	return check_pair(cluster, CLUSTER_USER, CLUSTER_PASSWORD_FILE)
		       ?: check_pair(cluster, CLUSTER_NKEY, CLUSTER_NKEY_FILE)
		       ?: check_pair(cluster, CLUSTER_TLS_CERT, CLUSTER_TLS_KEY);
}

void cluster_print(const struct cluster_config *cluster, FILE *out)
{
	if (cluster->servers.count)
		fputs("\n[cluster]\n", out);
	for (size_t i = 0; i < cluster->servers.count; i++) {
		AUTO_FREE char *url = without_secrets(cluster->servers.items[i]);

		config_print_value("server", url, out);
	}
	for (size_t key = 0; key < CLUSTER_KEYS; key++) {
		if (cluster->values[key])
			config_print_value(cluster_key_name(key), cluster->values[key], out);
	}
}

void cluster_config_copy(struct cluster_config *copy, const struct cluster_config *cluster)
{
	*copy = (struct cluster_config){ .line = cluster->line };
	for (size_t i = 0; i < cluster->servers.count; i++)
		*APPEND(copy->servers.items, copy->servers.count) =
			must_strdup(cluster->servers.items[i]);
	for (size_t key = 0; key < CLUSTER_KEYS; key++)
		copy->values[key] = cluster->values[key] ? must_strdup(cluster->values[key]) : NULL;
}

bool cluster_config_equals(const struct cluster_config *a, const struct cluster_config *b)
{
	bool same = a->servers.count == b->servers.count;

	for (size_t i = 0; i < a->servers.count; i++)
		same &= strings_contain(&b->servers, a->servers.items[i]);
	for (size_t key = 0; key < CLUSTER_KEYS; key++)
		same &= strcmp(a->values[key] ?: "", b->values[key] ?: "") == 0;
	return same;
}
