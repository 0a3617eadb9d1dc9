#include "daemon/survey.h"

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

size_t survey_resource_of(const struct survey *survey, const struct export *export,
			  const struct volume *volume)
{
	size_t index = 0;

	for (; index < survey->resource_count; index++) {
		const struct resource *resource = &survey->resources[index];

		if (resource->is_client == export->is_client &&
		    storage_overlaps(&resource->storage, &volume->storage))
			break;
	}
	return index;
}

/* Whether a volume of the export is on a resource; if `paced`, on one that enforces limits. */
static bool is_on_resource(const struct survey *survey, const struct export *export, bool paced)
{
	for (size_t i = 0; i < export->volume_count; i++) {
		size_t index = survey_resource_of(survey, export, &export->volumes[i]);

		if (index < survey->resource_count &&
		    (!paced || survey->resources[index].settings->gate != GATE_OBSERVE))
			return true;
	}
	return false;
}

static bool is_watched(const struct export *export, void *survey)
{
	return is_on_resource(survey, export, false);
}

static uint64_t hash(uint64_t sum, const void *bytes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		sum = (sum ^ ((const uint8_t *)bytes)[i]) * FNV_PRIME;
	return sum;
}

static uint64_t digest_of(const struct survey *survey, const struct sockets *sockets)
{
	uint64_t digest = 0;

	for (size_t i = 0; i < sockets->count; i++) {
		const struct tcp_socket *socket = &sockets->items[i];
		struct connection_key key = socket_key(socket);
		struct testimony testimony = {};

		if (!socket->listens && !socket_uses_portal(&survey->exports, socket))
			continue;
		witness_read(&survey->witness, &key, &testimony);
		digest += hash(hash(FNV_OFFSET, &key, sizeof(key)), &testimony,
			       offsetof(struct testimony, lead_ios));
	}
	return digest;
}

/* Only the latest address is valid. */
static struct interface *interface_of(struct survey *survey, uint32_t ifindex)
{
	for (size_t i = 0; i < survey->interface_count; i++) {
		if (survey->interfaces[i].ifindex == ifindex)
			return &survey->interfaces[i];
	}
	APPEND(survey->interfaces, survey->interface_count)->ifindex = ifindex;
	return &survey->interfaces[survey->interface_count - 1];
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
static void recall(const struct testimony *known, struct testimony *testimony)
{
	if (!testimony->name[0])
		memcpy(testimony->name, known->name, sizeof(testimony->name));
	if (!testimony->device.major)
		testimony->device = known->device;
}

/* While its link is down, a connection has no route. It most likely comes back by the same one. */
static uint32_t egress_of(struct survey *survey, const struct tcp_socket *socket,
			  const struct finding *before)
{
	uint32_t ifindex = socket_egress_ifindex(socket);

	if (!ifindex && !survey->rescans_due)
		survey->rescans_due++;
	return ifindex || !before ? ifindex : before->ifindex;
}

static void remember(struct finding *finding, const struct testimony *testimony)
{
	const struct export *export = finding->session.export;

	finding->known = *testimony;
	if (finding->session.name[0])
		memcpy(finding->known.name, finding->session.name, sizeof(finding->known.name));
	for (size_t i = 0; i < export->volume_count && !finding->session.in_doubt; i++) {
		if (export->volumes[i].storage.count)
			finding->known.device = storage_top(&export->volumes[i].storage)->number;
	}
}

static void consider(struct survey *survey, const struct findings *earlier,
		     const struct tcp_socket *socket, bool as_client)
{
	struct connection_key key = socket_key(socket);
	struct testimony testimony = {};
	struct clues clues = { &testimony, is_watched, survey };
	struct finding finding = {};
	const struct finding *before;
	uint32_t home_ifindex;

	if (!socket_uses_portal(&survey->exports, socket))
		return;
	witness_read(&survey->witness, &key, &testimony);
	before = finding_of(earlier, &key);
	if (before)
		recall(&before->known, &testimony);
	if (!session_find(&survey->exports, socket, as_client, &clues, &finding.session))
		return;
	if (finding.session.in_doubt) {
		witness_ask(&survey->witness, &key);
		*APPEND(survey->asked, survey->asked_count) = key;
	}
	finding.ifindex =
		is_watched(finding.session.export, survey) ? egress_of(survey, socket, before) : 0;
	if (!finding.ifindex)
		return;
	remember(&finding, &testimony);
	*APPEND(survey->findings.items, survey->findings.count) = finding;
	interface_of(survey, finding.ifindex)->paces |=
		is_on_resource(survey, finding.session.export, !survey->always_paces);

	/*
	 * With two cards in one subnet, requests can come in on the one that responses do not leave
	 * by.
	 */
	home_ifindex = socket_home_ifindex(socket);
	if (home_ifindex)
		interface_of(survey, home_ifindex);
}

static void find_sessions(struct survey *survey, const struct sockets *sockets)
{
	AUTO_FREE struct connection_key *before = survey->asked;
	size_t before_count = survey->asked_count;
	struct findings earlier = survey->findings;

	survey->findings = (struct findings){};
	survey->asked = NULL;
	survey->asked_count = 0;
	for (size_t i = 0; i < sockets->count; i++) {
		consider(survey, &earlier, &sockets->items[i], false);
		consider(survey, &earlier, &sockets->items[i], true);
	}
	free(earlier.items);
	for (size_t i = 0; i < before_count; i++) {
		if (!survey->asked || !memmem(survey->asked, survey->asked_count * sizeof(*before),
					      &before[i], sizeof(*before)))
			witness_forget(&survey->witness, &before[i]);
	}
}

static void attach(struct survey *survey)
{
	size_t kept = 0;

	for (size_t i = 0; i < survey->interface_count; i++) {
		int err = interface_attach(&survey->interfaces[i], &survey->programs,
					   &survey->journal);

		if (err && err != -ENOENT)
			text_set(survey->interface_error, sizeof(survey->interface_error), "%s",
				 failure());
		if (err == -ENOENT)
			interface_detach(&survey->interfaces[i]);
		else
			survey->interfaces[kept++] = survey->interfaces[i];
	}
	survey->interface_count = kept;
	journal_prune(&survey->journal);
	for (size_t i = 0; i < survey->findings.count; i++)
		survey->findings.items[i].handling =
			interface_of(survey, survey->findings.items[i].ifindex)->handling;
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
static void check_namespace(struct survey *survey, const struct sockets *sockets)
{
	bool is_elsewhere = false;

	for (size_t i = 0; i < survey->exports.count; i++) {
		const struct export *export = &survey->exports.items[i];

		if (export->is_client || !export->portal_count || !is_watched(export, survey))
			continue;
		if (listens_for(export, sockets))
			return;
		is_elsewhere = true;
	}
	if (is_elsewhere && !survey->findings.count)
		text_set(survey->error, sizeof(survey->error),
			 "no target listens in this network namespace; run iopace in the target's");
}

void survey_run(struct survey *survey)
{
	AUTO_SOCKETS struct sockets sockets;
	int err = sockets_list(&sockets);
	struct exports exports;

	if (err)
		text_set(survey->error, sizeof(survey->error), "%s", failure());
	else if (digest_of(survey, &sockets) != survey->digest)
		survey->rescans_due = RESCANS_AFTER_CHANGE;
	survey->is_news = false;
	if (err || (!survey->rescans_due && clock_ns() - survey->scanned_ns < RESCAN_NS))
		return;

	/* A target that is slow to answer has not lost its sessions. */
	exports_find(&exports);
	if (exports.is_partial && survey->exports.count) {
		exports_free(&exports);
		return;
	}
	survey->is_news = true;
	survey->rescans_due -= survey->rescans_due > 0;
	survey->scanned_ns = clock_ns();
	survey->error[0] = survey->interface_error[0] = '\0';
	exports_free(&survey->exports);
	survey->exports = exports;
	for (size_t i = 0; i < survey->resource_count; i++) {
		if (survey->resources[i].is_client)
			exports_add_imported(&survey->exports, &survey->resources[i].storage);
	}
	survey->digest = digest_of(survey, &sockets);
	find_sessions(survey, &sockets);
	attach(survey);
	check_namespace(survey, &sockets);
}

int survey_free(struct survey *survey)
{
	witness_free(&survey->witness);
	exports_free(&survey->exports);
	free(survey->findings.items);
	for (size_t i = 0; i < survey->interface_count; i++)
		interface_detach(&survey->interfaces[i]);
	free(survey->interfaces);
	free(survey->asked);
	return journal_close(&survey->journal);
}
