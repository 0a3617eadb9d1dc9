/* The kernel's NFS server, from its export tables. It lists no clients. */
#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "network/exports.h"

#define MAX_TABLE_BYTES ((size_t)16 << 20)

/* Both tables write a space as \040. */
static void unescape(char *path)
{
	char *end = path;

	for (; *path; path++) {
		if (*path == '\\' && strspn(path + 1, "01234567") >= 3) {
			*end++ = (char)((path[1] - '0') << 6 | (path[2] - '0') << 3 |
					(path[3] - '0'));
			path += 3;
		} else {
			*end++ = *path;
		}
	}
	*end = '\0';
}

static bool is_known(const struct exports *exports, const char *path)
{
	for (size_t i = 0; i < exports->count; i++) {
		const struct export *export = &exports->items[i];

		if (export->protocol == PROTOCOL_NFS && !export->is_client &&
		    strcmp(export->volumes->path, path) == 0)
			return true;
	}
	return false;
}

/*
 * A line starts with the path. NFS 4 makes up a tree of "v4root" entries that leads to the real
 * ones.
 */
void parse_nfs_exports(struct exports *exports, char *table, char *ports)
{
	for (char *line; (line = strsep(&table, "\n"));) {
		const char *port = ports ? strstr(ports, "tcp ") : NULL;
		struct endpoint portal = {
			.port = port ? (uint16_t)strtoul(port + strlen("tcp "), NULL, 10) : NFS_PORT
		};
		char *path = strsep(&line, " \t");
		struct export *export;

		unescape(path);
		if (path[0] != '/' || !line || strstr(line, "v4root") || strstr(line, "()") ||
		    is_known(exports, path))
			continue;
		export = export_add(exports, PROTOCOL_NFS);
		export_add_portal(export, &portal);
		export_add_volume(export, ANY_UNIT, path);
	}
}

/*
 * The kernel's table has only what has been used, and exportfs's can be out of a container's sight.
 */
void find_nfsd(struct exports *exports)
{
	static const char *const tables[] = { "/proc/net/rpc/nfsd.export/content",
					      "/var/lib/nfs/etab" };
	AUTO_FREE char *ports = file_attribute("/proc/fs/nfsd", "portlist");

	for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
		AUTO_FREE char *table = NULL;

		if (file_read(tables[i], MAX_TABLE_BYTES, &table, NULL))
			return;
		parse_nfs_exports(exports, table,
				  ports && strstr(ports, "tcp 2049") ? NULL : ports);
	}
}
