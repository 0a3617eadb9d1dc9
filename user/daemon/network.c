#include "daemon/network.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "daemon/enforce.h"

/*
 * The kernel announces no login, and listing its sockets more often would cost a visible share of a
 * core.
 */
#define SURVEY_PERIOD_US 1000000
#define RESULT_POLL_US 50000
#define TIMER_ACCURACY_US 10000

/* Volumes on no resource get initiator 0, which is neither counted nor limited. */
static struct link link_of(struct network *network, const struct finding *finding, uint64_t now_ns)
{
	const struct export *export = finding->session.export;
	struct link link = {
		.key = socket_key(&finding->session.socket),
		.setup = { .ifindex = finding->ifindex,
			   .protocol = export->protocol,
			   .handling = finding->handling,
			   .is_client = export->is_client },
	};

	for (size_t i = 0; i < export->volume_count; i++) {
		const struct volume *volume = &export->volumes[i];
		size_t index = survey_resource_of(&network->survey, export, volume);
		struct initiator *initiator =
			index < network->resource_count
				? roster_answer(&network->resources[index].source.roster,
						&finding->session, volume, now_ns)
				: NULL;
		struct route route = { volume->unit, initiator ? initiator->id : 0 };
		bool is_counted = false;

		for (size_t j = 0; j < link.route_count; j++)
			is_counted |= link.routes[j].initiator_id == route.initiator_id;
		if (initiator && !is_counted)
			initiator->connections++;
		*APPEND(link.routes, link.route_count) = route;
		if (!link.routes->initiator_id) {
			link.routes[link.route_count - 1] = *link.routes;
			*link.routes = route;
		}
	}
	return link;
}

static const char *error_of(const struct network *network, size_t index)
{
	const struct survey *survey = &network->survey;
	const struct resource *resource = &network->resources[index];

	for (size_t i = 0; i < survey->findings.count && survey->interface_error[0]; i++) {
		const struct finding *finding = &survey->findings.items[i];
		const struct export *export = finding->session.export;

		for (size_t j = 0;
		     j < export->volume_count && finding->handling == HANDLING_MEASURE; j++) {
			if (survey_resource_of(survey, export, &export->volumes[j]) == index)
				return survey->interface_error;
		}
	}
	return resource->is_exported || resource->is_client || resource->names_initiators
		       ? survey->error
		       : "";
}

static bool has_stray_export(const struct survey *survey)
{
	for (size_t i = 0; i < survey->exports.count; i++) {
		const struct export *export = &survey->exports.items[i];

		for (size_t j = 0; j < export->volume_count && !export->is_client; j++) {
			const struct volume *volume = &export->volumes[j];

			if (volume->storage.count &&
			    survey_resource_of(survey, export, volume) == survey->resource_count)
				return true;
		}
	}
	return false;
}

static void take_findings(struct network *network)
{
	const struct survey *survey = &network->survey;
	struct link *links = NULL;
	size_t count = 0;

	for (size_t i = 0; i < network->resource_count; i++) {
		resource_set_network_error(&network->resources[i], error_of(network, i));
		if (survey->is_news)
			roster_start_call(&network->resources[i].source.roster);
	}
	if (!survey->is_news)
		return;
	for (size_t i = 0; i < survey->findings.count; i++)
		*APPEND(links, count) = link_of(network, &survey->findings.items[i], clock_ns());
	if (wire_set_links(&network->wire, links, count))
		log_line("warning: %s", failure());
	for (size_t i = 0; i < network->resource_count; i++)
		roster_end_call(&network->resources[i].source.roster, clock_ns());
	if (has_stray_export(survey))
		network->on_stray_export(network->context);
}

static void *run_survey(void *survey)
{
	survey_run(survey);
	return NULL;
}

static void schedule(const struct network *network, uint64_t after_us)
{
	sd_event_source_set_time_relative(network->timer, after_us);
	sd_event_source_set_enabled(network->timer, SD_EVENT_ONESHOT);
}

static void renew_leases(const struct network *network)
{
	for (size_t i = 0; i < network->resource_count; i++)
		resource_renew_lease(&network->resources[i], clock_ns());
}

static int on_timer(sd_event_source *timer, uint64_t now_us, void *context)
{
	struct network *network = context;

	(void)timer, (void)now_us;
	renew_leases(network);
	if (!network->surveying) {
		network->surveying =
			!network->is_paused &&
			worker_borrow(&network->worker, run_survey, &network->survey) == 0;
	} else if (!worker_busy(&network->worker)) {
		network->surveying = false;
		take_findings(network);
	}
	schedule(network, network->surveying || network->is_paused
				  ? RESULT_POLL_US
				  : SURVEY_PERIOD_US - RESULT_POLL_US);
	return 0;
}

static int load(struct network *network)
{
	int err = wire_load(&network->wire, network->probe);

	if (err)
		return err;
	err = sd_event_add_time_relative(network->loop, &network->timer, CLOCK_MONOTONIC,
					 SURVEY_PERIOD_US, TIMER_ACCURACY_US, on_timer, network);
	if (err < 0) {
		wire_free(&network->wire);
		return fail(err, "cannot make a timer: %s", strerror(-err));
	}

	/* The probe has warned already if nothing can be pinned. */
	wire_pin(&network->wire, network->instance->pin_folder);
	for (size_t i = 0; i < network->resource_count; i++)
		network->resources[i].source.roster.wire = &network->wire;
	network->survey = (struct survey){
		.resources = network->resources,
		.resource_count = network->resource_count,
		.programs = { network->wire.ingress_id, network->wire.egress_id,
			      network->wire.mark_id },
		.rescans_due = 1,
		.journal = { .folder = network->instance->journal_folder },
	};
	return 0;
}

static bool is_needed(const struct resource *resources, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (resources[i].gate->traits.on_packets || resources[i].prefers_packets ||
		    resources[i].names_initiators)
			return true;
	}
	return false;
}

int network_start(struct network *network)
{
	bool needed = is_needed(network->resources, network->resource_count);
	int err = needed ? load(network) : 0;

	if (err || !needed)
		return err;
	survey_run(&network->survey);
	for (size_t i = 0; i < network->resource_count; i++) {
		const struct resource *resource = &network->resources[i];

		if (resource->gate->traits.on_packets && resource->settings->gate != GATE_AUTO &&
		    *error_of(network, i))
			return fail(-EBUSY, "%s", error_of(network, i));
	}
	take_findings(network);
	renew_leases(network);
	return 0;
}

int network_prepare(struct network *network, const struct plan *plan)
{
	return !network->wire.skeleton && is_needed(plan->resources, plan->count) ? load(network)
										  : 0;
}

void network_follow(struct network *network, const struct plan *plan)
{
	network->survey.resources = network->resources = plan->resources;
	network->survey.resource_count = network->resource_count = plan->count;
	if (!network->wire.skeleton)
		return;
	for (size_t i = 0; i < plan->count; i++)
		plan->resources[i].source.roster.wire = &network->wire;
	wire_forget_backlogs(&network->wire);
	network->surveying = false;
	network->survey.rescans_due++;
	schedule(network, 0);
}

/* The operator waits for the outcome, so this one survey runs in the loop. */
int network_require(struct network *network)
{
	int err = network->wire.skeleton ? 0 : load(network);

	if (err || network->has_manual_limits)
		return err;
	worker_wait(&network->worker);
	network->surveying = false;
	network->has_manual_limits = network->survey.always_paces = true;
	network->survey.rescans_due++;
	survey_run(&network->survey);
	take_findings(network);
	renew_leases(network);
	return 0;
}

int network_stop(struct network *network)
{
	uint64_t last_ns, now_ns;

	if (!network->wire.skeleton)
		return 0;
	network->timer = sd_event_source_disable_unref(network->timer);
	worker_wait(&network->worker);

	/* The program goes on keeping packets in order until the last held one has left. */
	for (size_t i = 0; i < network->resource_count; i++)
		resource_end_lease(&network->resources[i]);
	last_ns = wire_last_departure_ns(&network->wire);
	now_ns = clock_ns();
	if (last_ns > now_ns)
		usleep((useconds_t)((last_ns - now_ns) / NSEC_PER_USEC));
	return survey_free(&network->survey);
}
