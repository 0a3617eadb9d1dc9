/* The kernel's NVMe/TCP target, from configfs. It lists no sessions. */
#include <string.h>

#include "base/file.h"
#include "network/exports.h"

#define PORTS "/sys/kernel/config/nvmet/ports"

static void add_subsystem(struct exports *exports, const struct endpoint *portal,
			  const char *subsystem)
{
	AUTO_GLOB glob_t namespaces = folder_glob(subsystem, "namespaces/*");
	struct export *export = export_add(exports, PROTOCOL_NVME);

	export_add_portal(export, portal);
	for (size_t i = 0; i < namespaces.gl_pathc; i++) {
		const char *folder = namespaces.gl_pathv[i];
		AUTO_FREE char *path = file_attribute(folder, "device_path");

		if (path && file_number(folder, "enable"))
			export_add_volume(export,
					  (uint32_t)strtoul(strrchr(folder, '/') + 1, NULL, 10),
					  path);
	}
}

void find_nvmet(struct exports *exports)
{
	AUTO_GLOB glob_t ports = folder_glob(PORTS, "*");

	for (size_t i = 0; i < ports.gl_pathc; i++) {
		const char *port = ports.gl_pathv[i];
		AUTO_FREE char *type = file_attribute(port, "addr_trtype");
		AUTO_FREE char *address = file_attribute(port, "addr_traddr");
		AUTO_GLOB glob_t subsystems = folder_glob(port, "subsystems/*");
		struct endpoint portal = { .port = (uint16_t)file_number(port, "addr_trsvcid") };

		if (!type || strcmp(type, "tcp") != 0 || !address ||
		    !address_parse(address, &portal.address))
			continue;
		for (size_t j = 0; j < subsystems.gl_pathc; j++)
			add_subsystem(exports, &portal, subsystems.gl_pathv[j]);
	}
}
