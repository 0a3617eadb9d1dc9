/* The sections of the configuration file. */
#include <errno.h>
#include <string.h>
#include <sys/un.h>

#include "base/failure.h"
#include "base/memory.h"
#include "config/bands.h"
#include "config/cluster.h"
#include "config/ini.h"
#include "config/keys.h"
#include "maps.h"

_Static_assert(RESOURCE_KEYS <= MAX_SECTION_KEYS, "the reader has room for every key");

static int open_resource(void *target, const char *name, unsigned int line, void **section)
{
	struct config *config = target;
	int err = config_append_resource(config, name, line);

	*section = err ? NULL : &config->resources[config->resource_count - 1];
	return err;
}

static int open_class(void *target, const char *name, unsigned int line, void **section)
{
	struct config *config = target;
	struct class_config *other = &config->classes[CLASS_OTHER];
	int err;

	if (strcmp(name, other->name) == 0 && !other->line) {
		other->line = line;
		*section = other;
		return 0;
	}
	err = config_append_class(config, name, line);
	*section = &config->classes[config->class_count - 1];
	return err;
}

static int open_band(void *target, const char *name, unsigned int line, void **section)
{
	struct config *config = target;
	int err = config_add_band(config, name, line);

	*section = err ? NULL : &config->bands[config->band_count - 1];
	return err;
}

static int open_daemon(void *target, const char *name, unsigned int line, void **section)
{
	struct config *config = target;

	(void)name;
	*section = &config->daemon;
	return ini_open_once(&config->daemon.line, line);
}

static int open_cluster(void *target, const char *name, unsigned int line, void **section)
{
	struct config *config = target;

	(void)name;
	*section = &config->cluster;
	return ini_open_once(&config->cluster.line, line);
}

static int open_kubernetes(void *target, const char *name, unsigned int line, void **section)
{
	struct config *config = target;

	(void)name;
	*section = &config->kubernetes;
	return ini_open_once(&config->kubernetes.line, line);
}

static int set_kubernetes(void *section, size_t key, const char *value)
{
	return kubernetes_set(section, (enum kubernetes_key)key, value);
}

static int set_cluster(void *section, size_t key, const char *value)
{
	return cluster_set(section, (enum cluster_key)key, value);
}

static int set_resource(void *section, size_t key, const char *value)
{
	return resource_set(section, (enum resource_key)key, value);
}

static int set_class(void *section, size_t key, const char *value)
{
	return class_set(section, (enum class_key)key, value);
}

static int set_band(void *section, size_t key, const char *value)
{
	return band_set(section, (enum band_key)key, value);
}

enum daemon_key {
	DAEMON_METRICS,
	DAEMON_CONTAINER_SOCKET,
	DAEMON_KEYS,
};

static const char *daemon_key_name(size_t key)
{
	static const char *const names[DAEMON_KEYS] = { "metrics", "container_socket" };

	return key < DAEMON_KEYS ? names[key] : NULL;
}

/* $DOCKER_HOST has the scheme before it. */
static int set_socket(char **socket, const char *value)
{
	const char *path = text_after(value, "unix://") ?: value;

	if (*path != '/')
		return fail(-EINVAL, "write the socket's whole path, as in /run/docker.sock");
	if (strlen(path) >= sizeof((struct sockaddr_un){}.sun_path))
		return fail(-ENAMETOOLONG, "the path is too long for a socket");
	*socket = must_strdup(path);
	return 0;
}

static int set_daemon(void *section, size_t key, const char *value)
{
	struct daemon_config *daemon = section;

	if (key == DAEMON_CONTAINER_SOCKET)
		return set_socket(&daemon->container_socket, value);
	return listen_address_parse(value, &daemon->metrics);
}

const struct section_kind *config_section_kind(size_t index)
{
	static const struct section_kind kinds[CONFIG_SECTION_KINDS] = {
		{ "resource", "NAME", resource_key_name, 0, open_resource, set_resource },
		{ "class", "NAME", class_key_name, CLASS_SYNC_LATENCY + 1, open_class, set_class },
		{ "band", "0", band_key_name, BAND_RESOURCE + 1, open_band, set_band },
		{ "daemon", NULL, daemon_key_name, 0, open_daemon, set_daemon },
		{ "cluster", NULL, cluster_key_name, CLUSTER_SERVER + 1, open_cluster,
		  set_cluster },
		{ "kubernetes", NULL, kubernetes_key_name, 0, open_kubernetes, set_kubernetes },
	};

	return index < CONFIG_SECTION_KINDS ? &kinds[index] : NULL;
}

static const char *section_name(size_t index)
{
	return index < CONFIG_SECTION_KINDS ? config_section_kind(index)->name : NULL;
}

static int validate(void *config, unsigned int *line)
{
	return config_complete(config, line);
}

int config_load(const char *path, struct config *config)
{
	return ini_read(
		path, &(struct ini_format){ section_name, config_section_kind, validate, config });
}
