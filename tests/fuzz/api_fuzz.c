/*
 * Whatever an API server or an engine sends, in whatever pieces: what is kept is the same, and the
 * classes and the complaints that come of it are sound.
 */
#include <string.h>

#include "base/text.h"
#include "kubernetes/pod_classes.h"
#include "kubernetes/watch.h"
#include "support.h"
#include "workload/engine.h"

#define EMPTY_LIST "{\"kind\":\"List\",\"metadata\":{\"resourceVersion\":\"1\"}}"

static void play(struct watch *watch, int status, const char *bytes, size_t length, size_t piece)
{
	struct watch_request request = watch_begin(watch, "node");
	int err = watch_feed(watch, status, "", 0);

	REQUIRE(!strpbrk(request.path, " #") && is_harmless(request.path));
	free(request.path);
	for (size_t at = 0; !err && at < length; at += piece)
		err = watch_feed(watch, status, bytes + at,
				 length - at < piece ? length - at : piece);
	watch_end(watch, &(struct watch_outcome){ .error = err ? failure() : NULL });
}

static void on_pod(void *context, const struct object *pod, const char *complaint)
{
	(void)context, (void)complaint;
	REQUIRE(pod->annotation_count <= MAX_ANNOTATIONS);
}

static void make_classes(const struct objects *pods)
{
	const struct objects namespaces = { &(struct object){ .name = "shop" }, 1, false };
	AUTO_CONFIG struct config config;

	config_init(&config);
	pod_classes_add(&config, &(struct pod_survey){ pods, &namespaces, &(struct config){},
						       MAX_CLASSES, on_pod, NULL });
	for (size_t id = 1; id < config.class_count; id++) {
		const struct class_config *class = &config.classes[id];

		REQUIRE(config_check_name(class->name) == 0 && pod_of_class(pods, class));
		REQUIRE(!strpbrk(class->units.items[0], "*?["));
		REQUIRE(text_after(class->name, "shop/") ||
			(!class->goal_count && class->min.per_second == 0 && class->weight <= 1));
	}
}

/* As a list, as events, and as a refusal. */
static uint64_t digest_of(const char *bytes, size_t length, size_t piece)
{
	struct watch watch;
	uint64_t digest;

	watch_init(&watch, COLLECTION_PODS, 1);
	play(&watch, 200, bytes, length, piece);
	if (!watch.version)
		play(&watch, 200, EMPTY_LIST, strlen(EMPTY_LIST), piece);
	play(&watch, 200, bytes, length, piece);
	play(&watch, 403, bytes, length, piece);
	make_classes(&watch.objects);
	digest = pod_classes_digest(&watch.objects, &(struct objects){}) + watch.objects.count;
	watch_free(&watch);
	return digest;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *bytes = (const char *)data;
	struct container_list list;

	REQUIRE(digest_of(bytes, size, size + 1) == digest_of(bytes, size, 7));
	container_list_init(&list);
	json_stream_feed(&list.stream, bytes, size);
	for (size_t i = 0; i < list.names.count; i++)
		REQUIRE(is_container_name(list.names.items[i].name));
	guest_names_free(&list.names);
	return 0;
}
