#include "daemon/scan.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

/* Volumes, routes and qdiscs change without a new socket. */
#define RESCAN_NS (10 * NSEC_PER_SEC)

/* A login ends some time after its connection is made. */
#define RESCANS_AFTER_CHANGE 2

#define FNV_OFFSET UINT64_C(0xcbf29ce484222325)
#define FNV_PRIME UINT64_C(0x100000001b3)

size_t scan_resource_of(const struct scan *scan, const struct export *export,
			const struct volume *volume)
{
	size_t index = 0;

	for (; index < scan->resources.count; index++) {
		const struct resource *resource = scan->resources.items[index];

		if (resource_role(resource).is_client == export->is_client &&
		    storage_overlaps(&resource_place(resource)->storage, &volume->storage))
			break;
	}
	return index;
}

/* Whether a volume of the export is on a resource; if `paced`, on one that enforces limits. */
static bool is_on_resource(const struct scan *scan, const struct export *export, bool paced)
{
	for (size_t i = 0; i < export->volume_count; i++) {
		size_t index = scan_resource_of(scan, export, &export->volumes[i]);

		if (index < scan->resources.count &&
		    (!paced ||
		     resource_settings(scan->resources.items[index])->gate != GATE_OBSERVE))
			return true;
	}
	return false;
}

static bool is_watched(const struct export *export, void *scan)
{
	return is_on_resource(scan, export, false);
}

static uint64_t hash(uint64_t sum, const void *bytes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		sum = (sum ^ ((const uint8_t *)bytes)[i]) * FNV_PRIME;
	return sum;
}

static uint64_t digest_of(const struct scan *scan, const struct sockets *sockets)
{
	uint64_t digest = 0;

	for (size_t i = 0; i < sockets->count; i++) {
		const struct tcp_socket *socket = &sockets->items[i];
		struct connection_key key = socket_key(socket);
		struct session_facts session_facts = {};

		if (!socket->listens && !socket_uses_portal(&scan->exports, socket))
			continue;
		session_probe_read(&scan->session_probe, &key, &session_facts);
		digest += hash(hash(FNV_OFFSET, &key, sizeof(key)), &session_facts,
			       offsetof(struct session_facts, lead_ios));
	}
	return digest;
}

/* Only the latest address is valid. */
static struct interface *interface_of(struct scan *scan, uint32_t ifindex)
{
	for (size_t i = 0; i < scan->interface_count; i++) {
		if (scan->interfaces[i].ifindex == ifindex)
			return &scan->interfaces[i];
	}
	APPEND(scan->interfaces, scan->interface_count)->ifindex = ifindex;
	return &scan->interfaces[scan->interface_count - 1];
}

static const struct finding *finding_of(const struct findings *findings,
					const struct connection_key *key)
{
	for (size_t i = 0; i < findings->count; i++) {
		struct connection_key its = socket_key(&findings->items[i].session.socket);

		if (memcmp(key, &its, sizeof(its)) == 0)
			return &findings->items[i];
	}
	return NULL;
}

/* What was certain stays so when others log in beside it. */
static void recall(const struct session_facts *known, struct session_facts *session_facts)
{
	if (!session_facts->name[0])
		memcpy(session_facts->name, known->name, sizeof(session_facts->name));
	if (!session_facts->device.major)
		session_facts->device = known->device;
}

/* While its link is down, a connection has no route. It most likely comes back by the same one. */
static uint32_t egress_of(struct scan *scan, const struct tcp_socket *socket,
			  const struct finding *before)
{
	uint32_t ifindex = socket_egress_ifindex(socket);

	if (!ifindex && !scan->rescans_due)
		scan->rescans_due++;
	return ifindex || !before ? ifindex : before->ifindex;
}

static void remember(struct finding *finding, const struct session_facts *session_facts)
{
	const struct export *export = finding->session.export;

	finding->known = *session_facts;
	if (finding->session.name[0])
		memcpy(finding->known.name, finding->session.name, sizeof(finding->known.name));
	for (size_t i = 0; i < export->volume_count && !finding->session.in_doubt; i++) {
		if (export->volumes[i].storage.count)
			finding->known.device = storage_top(&export->volumes[i].storage)->number;
	}
}

static void consider(struct scan *scan, const struct findings *earlier,
		     const struct tcp_socket *socket, bool as_client)
{
	struct connection_key key = socket_key(socket);
	struct session_facts session_facts = {};
	struct clues clues = { &session_facts, is_watched, scan };
	struct finding finding = {};
	const struct finding *before;
	uint32_t home_ifindex;

	if (!socket_uses_portal(&scan->exports, socket))
		return;
	session_probe_read(&scan->session_probe, &key, &session_facts);
	before = finding_of(earlier, &key);
	if (before)
		recall(&before->known, &session_facts);
	if (!session_find(&scan->exports, socket, as_client, &clues, &finding.session))
		return;
	if (finding.session.in_doubt) {
		session_probe_ask(&scan->session_probe, &key);
		*APPEND(scan->asked, scan->asked_count) = key;
	}
	finding.ifindex =
		is_watched(finding.session.export, scan) ? egress_of(scan, socket, before) : 0;
	if (!finding.ifindex)
		return;
	remember(&finding, &session_facts);
	*APPEND(scan->findings.items, scan->findings.count) = finding;
	interface_of(scan, finding.ifindex)->paces |=
		is_on_resource(scan, finding.session.export, !scan->always_paces);

	/*
	 * With two cards in one subnet, requests can come in on the one that responses do not leave
	 * by.
	 */
	home_ifindex = socket_home_ifindex(socket);
	if (home_ifindex)
		interface_of(scan, home_ifindex);
}

static void find_sessions(struct scan *scan, const struct sockets *sockets)
{
	AUTO_FREE struct connection_key *before = scan->asked;
	size_t before_count = scan->asked_count;
	struct findings earlier = scan->findings;

	scan->findings = (struct findings){};
	scan->asked = NULL;
	scan->asked_count = 0;
	for (size_t i = 0; i < sockets->count; i++) {
		consider(scan, &earlier, &sockets->items[i], false);
		consider(scan, &earlier, &sockets->items[i], true);
	}
	free(earlier.items);
	for (size_t i = 0; i < before_count; i++) {
		if (!scan->asked || !memmem(scan->asked, scan->asked_count * sizeof(*before),
					    &before[i], sizeof(*before)))
			session_probe_forget(&scan->session_probe, &before[i]);
	}
}

static void attach(struct scan *scan)
{
	size_t kept = 0;

	for (size_t i = 0; i < scan->interface_count; i++) {
		int err = interface_attach(&scan->interfaces[i], &scan->programs, &scan->journal);

		if (err && err != -ENOENT)
			text_set(scan->interface_error, sizeof(scan->interface_error), "%s",
				 failure());
		if (err == -ENOENT)
			interface_detach(&scan->interfaces[i]);
		else
			scan->interfaces[kept++] = scan->interfaces[i];
	}
	scan->interface_count = kept;
	journal_prune(&scan->journal);
	for (size_t i = 0; i < scan->findings.count; i++)
		scan->findings.items[i].handling =
			interface_of(scan, scan->findings.items[i].ifindex)->handling;
}

static bool listens_for(const struct export *export, const struct sockets *sockets)
{
	for (size_t i = 0; i < sockets->count; i++) {
		for (size_t j = 0; j < export->portal_count && sockets->items[i].listens; j++) {
			if (export->portals[j].port == sockets->items[i].local.port)
				return true;
		}
	}
	return false;
}

/* configfs shows the targets of every network namespace. */
static void check_namespace(struct scan *scan, const struct sockets *sockets)
{
	bool is_elsewhere = false;

	for (size_t i = 0; i < scan->exports.count; i++) {
		const struct export *export = &scan->exports.items[i];

		if (export->is_client || !export->portal_count || !is_watched(export, scan))
			continue;
		if (listens_for(export, sockets))
			return;
		is_elsewhere = true;
	}
	if (is_elsewhere && !scan->findings.count)
		text_set(scan->error, sizeof(scan->error),
			 "no target listens in this network namespace; run iopace in the target's");
}

void scan_run(struct scan *scan)
{
	AUTO_SOCKETS struct sockets sockets;
	int err = sockets_list(&sockets);
	struct exports exports;

	if (err)
		text_set(scan->error, sizeof(scan->error), "%s", failure());
	else if (digest_of(scan, &sockets) != scan->digest)
		scan->rescans_due = RESCANS_AFTER_CHANGE;
	scan->is_news = false;
	if (err || (!scan->rescans_due && clock_ns() - scan->scanned_ns < RESCAN_NS))
		return;

	/* A target that is slow to answer has not lost its sessions. */
	exports_find(&exports);
	if (exports.is_partial && scan->exports.count) {
		exports_free(&exports);
		return;
	}
	scan->is_news = true;
	scan->rescans_due -= scan->rescans_due > 0;
	scan->scanned_ns = clock_ns();
	scan->error[0] = scan->interface_error[0] = '\0';
	exports_free(&scan->exports);
	scan->exports = exports;
	for (size_t i = 0; i < scan->resources.count; i++) {
		if (resource_role(scan->resources.items[i]).is_client)
			exports_add_imported(&scan->exports,
					     &resource_place(scan->resources.items[i])->storage);
	}
	scan->digest = digest_of(scan, &sockets);
	find_sessions(scan, &sockets);
	attach(scan);
	check_namespace(scan, &sockets);
}

int scan_free(struct scan *scan)
{
	session_probe_free(&scan->session_probe);
	exports_free(&scan->exports);
	free(scan->findings.items);
	for (size_t i = 0; i < scan->interface_count; i++)
		interface_detach(&scan->interfaces[i]);
	free(scan->interfaces);
	free(scan->asked);
	return journal_close(&scan->journal);
}
