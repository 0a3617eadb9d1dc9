/* The servers behind a client's iSCSI and NVMe/TCP disks, from sysfs, and behind its NFS mounts. */
#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "network/exports.h"

/* Disks between the same two ends are taken to share their connections. local may be NULL. */
static struct export *add_import(struct exports *exports, enum protocol protocol,
				 const struct endpoint *portal, const char *local, uint32_t unit,
				 const struct device *disk)
{
	AUTO_FREE char *path = must_format("/dev/%s", disk->name);
	struct export *export = NULL;
	struct in6_addr initiator;

	address_parse(local ?: "0.0.0.0", &initiator);
	for (size_t i = 0; i < exports->count; i++) {
		struct export *known = &exports->items[i];

		if (known->is_client && endpoint_covers(known->portals, portal) &&
		    IN6_ARE_ADDR_EQUAL(&known->initiator, &initiator))
			export = known;
	}
	if (!export) {
		export = export_add(exports, protocol);
		export->is_client = true;
		export->initiator = initiator;
		export_add_portal(export, portal);
	}
	export_add_volume(export, unit, path);
	return export;
}

/* The SCSI device is .../hostH/sessionS/targetH:C:T/H:C:T:LUN. */
static void add_iscsi(struct exports *exports, const struct device *disk, const char *device)
{
	AUTO_FREE char *session = must_format("%s/../..", device);
	AUTO_GLOB glob_t connections = folder_glob(session, "connection*/iscsi_connection/*");
	AUTO_GLOB glob_t sessions = folder_glob(session, "iscsi_session/*");
	AUTO_GLOB glob_t hosts = folder_glob(session, "../iscsi_host/*");

	for (size_t i = 0; i < connections.gl_pathc && sessions.gl_pathc && hosts.gl_pathc; i++) {
		AUTO_FREE char *address = file_attribute(connections.gl_pathv[i], "address");
		AUTO_FREE char *name = file_attribute(sessions.gl_pathv[0], "initiatorname");
		AUTO_FREE char *local = file_attribute(hosts.gl_pathv[0], "ipaddress");
		struct endpoint portal = { .port = (uint16_t)file_number(connections.gl_pathv[i],
									 "port") };
		struct export *export;

		if (!address || !address_parse(address, &portal.address))
			continue;
		export = add_import(exports, PROTOCOL_ISCSI, &portal, local,
				    (uint32_t)strtoul(strrchr(device, ':') + 1, NULL, 10), disk);
		text_set(export->name, sizeof(export->name), "%s", name ?: "");
	}
}

/* From a list like "traddr=192.0.2.1,trsvcid=4420". NULL if the key is absent. */
static char *option_of(const char *list, const char *key)
{
	const char *at = list ? strstr(list, key) : NULL;

	return at ? must_format("%.*s", (int)strcspn(at + strlen(key), ","), at + strlen(key))
		  : NULL;
}

static void add_controller(struct exports *exports, const struct device *disk,
			   const char *controller)
{
	AUTO_FREE char *transport = file_attribute(controller, "transport");
	AUTO_FREE char *options = file_attribute(controller, "address");
	AUTO_FREE char *address = option_of(options, "traddr=");
	AUTO_FREE char *port = option_of(options, "trsvcid=");
	struct endpoint portal = { .port = port ? (uint16_t)strtoul(port, NULL, 10) : 0 };

	if (transport && strcmp(transport, "tcp") == 0 && address &&
	    address_parse(address, &portal.address))
		add_import(exports, PROTOCOL_NVME, &portal, NULL,
			   (uint32_t)file_number(disk->folder, "nsid"), disk);
}

/* Under NVMe's own multipath, the device is the subsystem, which holds the controllers. */
static void add_path(struct exports *exports, const struct device *disk, const char *folder)
{
	AUTO_FREE char *link = must_format("%s/device", folder);
	AUTO_FREE char *device = realpath(link, NULL);
	AUTO_GLOB glob_t controllers = folder_glob(link, "nvme*");

	if (device && strstr(device, "/session") && strchr(device, ':'))
		add_iscsi(exports, disk, device);
	add_controller(exports, disk, link);
	for (size_t i = 0; i < controllers.gl_pathc; i++)
		add_controller(exports, disk, controllers.gl_pathv[i]);
}

void exports_add_imported(struct exports *exports, const struct storage *storage)
{
	for (size_t i = 0; i < storage->disk_count; i++) {
		const struct device *disk = &storage->devices[i];
		AUTO_GLOB glob_t paths = folder_glob(disk->folder, "slaves/*");

		add_path(exports, disk, disk->folder);
		for (size_t j = 0; j < paths.gl_pathc; j++)
			add_path(exports, disk, paths.gl_pathv[j]);
	}
	if (storage->nfs_server.port) {
		struct export *export = export_add(exports, PROTOCOL_NFS);

		export->is_client = true;
		export_add_portal(export, &storage->nfs_server);
		*APPEND(export->volumes, export->volume_count) = (struct volume){
			.unit = ANY_UNIT,
			.path = must_strdup(""),
			.storage = { .nfs_server = storage->nfs_server },
		};
	}
}
