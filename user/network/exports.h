/* What this host serves over the network, to whom, and what it uses of other hosts' storage. */
#pragma once

#include "config/config.h"
#include "device/storage.h"
#include "network/sockets.h"

struct volume {
	uint32_t unit;		/* a LUN or an NVMe namespace; ANY_UNIT for NFS */
	char *path;		/* of the device, file or folder */
	struct storage storage; /* empty if it is on no block device */
};

/* Some volumes, as one session sees them or as any may. */
struct export
{
	enum protocol protocol;
	bool is_client;
	struct endpoint *portals; /* the server's ends */
	size_t portal_count;
	struct in6_addr initiator;	 /* unspecified if unknown */
	char name[INITIATOR_NAME_BYTES]; /* the initiator's; empty if unknown */
	bool is_offer;			 /* no initiator is known to use it */
	struct volume *volumes;
	size_t volume_count;
};

struct exports {
	struct export *items;
	size_t count;
	bool is_partial; /* a target did not answer in time */
};

void exports_find(struct exports *exports);
void exports_free(struct exports *exports);

/* Adds the device as a client sees it, if it is on an iSCSI, NVMe/TCP or NFS server. */
void exports_add_imported(struct exports *exports, const struct storage *storage);

bool exports_serve(const struct exports *exports, const struct storage *storage);

/*
 * Adds to the list what `auto` watches: volume groups and disks that share no disk, as
 * storage_find() takes them.
 */
void exports_list_backing(const struct exports *exports, struct strings *devices);

const char *protocol_name(enum protocol protocol);

/* For the finders. An export stays valid until the next is added. */
struct export *export_add(struct exports *exports, enum protocol protocol);
void export_add_portal(struct export *export, const struct endpoint *portal);
void export_add_volume(struct export *export, uint32_t unit, const char *path);

void find_lio(struct exports *exports);
void find_tgt(struct exports *exports);
void find_nvmet(struct exports *exports);
void find_nfsd(struct exports *exports);

/* The parsers of tgtadm's output and of an export table, which change the text. */
void parse_tgt(struct exports *exports, char *portals, char *targets);
void parse_nfs_exports(struct exports *exports, char *table, char *ports);
