#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>

#include "api/override.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "support.h"
#include "workload/cgroup_cache.h"
#include "workload/cgroups.h"
#include "workload/suggest.h"
#include "workload/usage.h"

#define SHORT_ID "0123456789ab"
#define ID SHORT_ID "cdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define OTHER_ID "f123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define UID "2c4b2241-5c01-11e9-8e4e-42010a800002"
#define SLICE_UID "2c4b2241_5c01_11e9_8e4e_42010a800002"
#define STATIC_UID "24ba8551bcc724a32d591bb02c423d92"
#define SESSION "root/user.slice/user-1000.slice/user@1000.service"

/*
 * 56 bytes: one less than what "qemu-7-" leaves of a machine's name, and all that "qemu-12-" does.
 */
#define LONG_NAME "aaaaaaaaaabbbbbbbbbbccccccccccddddddddddeeeeeeeeeeffffff"

static void make_cgroup(const char *path)
{
	AUTO_FREE char *copy = must_format("%s/", path);

	for (char *slash = copy; (slash = strchr(slash, '/')); *slash++ = '/') {
		*slash = '\0';
		assert_int_equal(folder_make(copy), 0);
	}
}

/* A class whose name has a slash stands for a pod's annotations. */
static void mark_pod_classes(struct config *config)
{
	for (size_t id = 0; id < config->class_count; id++) {
		if (strchr(config->classes[id].name, '/'))
			config->classes[id].origin = ORIGIN_POD;
	}
}

/* The class of each path, or "-" for a cgroup that is no member. */
static void assert_classes(bool v1, const char *classes, const char *const cases[][2], size_t count)
{
	AUTO_GUEST_NAMES struct guest_names names = {};
	struct hierarchy hierarchy = { .root = "root", .v1 = v1, .names = &names };
	AUTO_CONFIG struct config config = {};
	AUTO_FREE size_t *class_ids = NULL;
	char text[1024];
	struct tree tree;

	text_set(text, sizeof(text), "[resource r]\ndevice = /d\n%s", classes);
	assert_int_equal(load_text(text, &config), 0);
	mark_pod_classes(&config);
	guest_names_add(&names, GUEST_CONTAINER, ID, "postgres");
	guest_names_add_pod(&names, UID, "shop", "db-0");
	guest_names_add_pod(&names, STATIC_UID, "kube-system", "etcd-node");
	guest_names_sort(&names);
	for (size_t i = 0; i < count; i++)
		make_cgroup(cases[i][0]);

	tree_scan(&hierarchy, &config, &tree);
	class_ids = tree_classify(&tree, &config, config.resources);
	for (size_t i = 0; i < count; i++) {
		const struct member *member;
		struct stat info;

		assert_int_equal(stat(cases[i][0], &info), 0);
		member = tree_find(&tree, info.st_ino);
		assert_string_equal(member ? config.classes[class_ids[member - tree.members]].name
					   : "-",
				    cases[i][1]);
	}
	tree_free(&tree);
}

TEST(members_are_a_class_s_cgroups_their_ancestors_and_their_neighbours)
{
	static const char *const cases[][2] = {
		{ "root/a", "other" },	      { "root/a/b", "other" }, { "root/a/b/db", "db" },
		{ "root/a/b/db/child", "-" }, { "root/a/c", "other" }, { "root/a/c/d", "-" },
		{ "root/e", "other" },	      { "root/e/f", "-" },
	};

	assert_classes(false, "[class db]\ncgroup = /a/b/db /e/absent\n", cases, ARRAY_SIZE(cases));
}

TEST(a_name_beats_a_glob_and_the_nearest_class_wins)
{
	static const char *const cases[][2] = {
		{ "root/vm1", "all" },
		{ "root/vm2", "two" },
		{ "root/vm2/dump", "dump" },
		{ "root/vm2/rest", "two" },
	};

	assert_classes(false,
		       "[class all]\ncgroup = /vm*\n[class two]\ncgroup = /vm2\n"
		       "[class dump]\ncgroup = /*/dump\n",
		       cases, ARRAY_SIZE(cases));
}

TEST(a_unit_is_found_in_any_slice)
{
	static const char *const cases[][2] = {
		{ "root/system.slice", "other" },
		{ "root/system.slice/system-pg.slice", "other" },
		{ "root/system.slice/system-pg.slice/pg@15\\x2dmain.service", "db" },
		{ "root/system.slice/cron.service", "other" },
	};

	assert_classes(false, "[class db]\nunit = pg@*\\x2dmain.service\n", cases,
		       ARRAY_SIZE(cases));
}

TEST(on_cgroup_v1_every_descendant_is_a_member)
{
	static const char *const cases[][2] = { { "root/db", "db" }, { "root/db/child", "db" } };

	assert_classes(true, "[class db]\ncgroup = /db\n", cases, ARRAY_SIZE(cases));
}

TEST(a_unit_of_the_same_name_in_a_container_or_a_session_is_not_the_system_s)
{
	static const char *const cases[][2] = {
		{ "root/system.slice/pg.service", "db" },
		{ "root/docker/" ID "/system.slice/pg.service", "other" },
		{ SESSION "/app.slice/pg.service", "other" },
	};

	assert_classes(true, "[class db]\nunit = pg.service\n", cases, ARRAY_SIZE(cases));
}

TEST(a_container_is_found_under_every_manager_and_driver)
{
	static const char *const cases[][2] = {
		{ "root/system.slice/docker-" ID ".scope", "db" },
		{ "root/system.slice/docker-" OTHER_ID ".scope", "other" },
		{ "root/system.slice/var-lib-docker-containers-" ID "-mounts-shm.mount", "other" },
		{ "root/docker/" ID, "db" },
		{ "root/docker/" SHORT_ID, "other" },
		{ "root/any/parent/" ID, "db" },
		{ "root/machine.slice/libpod-" ID ".scope", "db" },
		{ "root/machine.slice/libpod-conmon-" ID ".scope", "other" },
		{ "root/libpod_parent/libpod-" ID, "db" },
		{ "root/system.slice/quadlet.service/libpod-payload-" ID, "db" },
		{ SESSION "/user.slice/libpod-" ID ".scope", "db" },
		{ SESSION "/user.slice/docker-" ID ".scope", "db" },
		{ "root/kubepods/pod" UID "/" ID, "db" },
		{ "root/kubepods.slice/kubepods-pod" SLICE_UID ".slice/cri-containerd-" ID ".scope",
		  "db" },
		{ "root/kubepods.slice/kubepods-pod" SLICE_UID ".slice/crio-" ID ".scope", "db" },
		{ "root/kubepods.slice/kubepods-pod" SLICE_UID ".slice/crio-conmon-" ID ".scope",
		  "other" },
	};

	for (int v1 = 0; v1 <= 1; v1++) {
		assert_classes(v1, "[class db]\ncontainer = 0123456789AB\n", cases,
			       ARRAY_SIZE(cases));
		assert_classes(v1, "[class db]\ncontainer = " ID "\n", cases, ARRAY_SIZE(cases));
	}
}

TEST(containers_and_pods_are_found_by_name)
{
	static const char *const cases[][2] = {
		{ "root/docker/" ID, "db" },
		{ "root/docker/" OTHER_ID, "other" },
		{ "root/kubepods/pod" UID, "db" },
		{ "root/kubepods.slice/kubepods-pod" SLICE_UID ".slice", "db" },
		{ "root/kubepods/pod" STATIC_UID, "etcd" },
	};

	assert_classes(false,
		       "[class etcd]\npod = */*\ncontainer = postgre\n"
		       "[class db]\npod = shop/db-0\ncontainer = p*s\n",
		       cases, ARRAY_SIZE(cases));
}

TEST(annotations_take_no_pod_out_of_a_class_of_the_file)
{
	static const char *const cases[][2] = {
		{ "root/kubepods/besteffort/pod" UID, "cheap" },
		{ "root/kubepods/burstable/pod" UID, "shop/db-0" },
		{ "root/kubepods/burstable/pod" STATIC_UID, "system" },
	};

	assert_classes(false,
		       "[class shop/db-0]\npod = shop/db-0\n"
		       "[class kube-system/etcd-node]\npod = kube-system/etcd-node\n"
		       "[class cheap]\ncgroup = /kubepods/besteffort\n"
		       "[class system]\npod = kube-system/*\n",
		       cases, ARRAY_SIZE(cases));
}

TEST(a_pod_is_found_by_its_uid_in_either_spelling)
{
	static const char *const cases[][2] = {
		{ "root/kubepods/pod" UID, "db" },
		{ "root/kubepods/burstable/pod" UID, "db" },
		{ "root/kubepods/burstable/pod" STATIC_UID, "etcd" },
		{ "root/kubepods/burstable/pod2c4b2241-5c01-11e9-8e4e-42010a800003", "other" },
		{ "root/kubepods.slice/kubepods-pod" SLICE_UID ".slice", "db" },
		{ "root/kubepods.slice/kubepods-besteffort.slice/kubepods-besteffort-pod" SLICE_UID
		  ".slice",
		  "db" },
		{ "root/kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-pod" STATIC_UID
		  ".slice",
		  "etcd" },
		{ "root/system.slice/containerd.service/kubepods-pod" SLICE_UID
		  ".slice:cri-containerd:" ID,
		  "db" },
	};

	assert_classes(false, "[class db]\npod = " UID "\n[class etcd]\npod = " STATIC_UID, cases,
		       ARRAY_SIZE(cases));
	assert_classes(true, "[class db]\npod = " SLICE_UID "\n[class etcd]\npod = " STATIC_UID,
		       cases, ARRAY_SIZE(cases));
}

TEST(a_machine_is_found_however_libvirt_has_escaped_and_cut_its_name)
{
	static const char *const cases[][2] = {
		{ "root/machine.slice/machine-qemu\\x2d7\\x2ddb\\x2d1.example.scope", "db" },
		{ "root/machine.slice/machine-qemu\\x2d8\\x2ddb\\x2d1.scope", "other" },
		{ "root/machine.slice/machine-qemu\\x2d9\\x2ddb\\x2d1.example2.scope", "other" },
		{ "root/machine.slice/machine-lxc\\x2d4711\\x2dmyvm.scope", "db" },
		{ "root/machine.slice/machine-myvm.scope", "other" },
		{ "root/machine/qemu-12-db-1.example.libvirt-qemu", "db" },
		{ "root/machine/gold.partition/qemu-3-web2.libvirt-qemu", "web" },
		{ "root/machine/qemu-7-" LONG_NAME ".libvirt-qemu", "long" },
		{ "root/machine/qemu-12-" LONG_NAME ".libvirt-qemu", "long" },
		{ "root/machine/qemu-7-" LONG_NAME "g.libvirt-qemu", "other" },
		{ "root/machine/qemu-7-aaaaaaaaaa.libvirt-qemu", "other" },
	};

	for (int v1 = 0; v1 <= 1; v1++)
		assert_classes(
			v1,
			"[class db]\nmachine = db-1.example, \"my_ vm\"\n[class web]\nmachine = web*\n"
			"[class long]\nmachine = " LONG_NAME "-tail\n",
			cases, ARRAY_SIZE(cases));
}

TEST(a_guest_cannot_join_a_class_by_what_it_calls_its_own_cgroups)
{
	static const char *const cases[][2] = {
		{ "root/docker/" OTHER_ID, "all" },
		{ "root/docker/" OTHER_ID "/docker/" ID, "all" },
		{ "root/docker/" OTHER_ID "/kubepods/pod" UID, "all" },
		{ "root/docker/" ID, "db" },
		{ SESSION "/kubepods/pod" UID, "other" },
	};

	assert_classes(true,
		       "[class all]\ncontainer = *\n[class db]\ncontainer = " ID "\npod = " UID,
		       cases, ARRAY_SIZE(cases));
}

TEST(a_manual_limit_takes_a_container_from_its_class)
{
	struct hierarchy hierarchy = { .root = "root" };
	AUTO_CONFIG struct config config = {};
	AUTO_FREE bool *present = NULL;
	struct tree tree;
	size_t id;

	make_cgroup("root/docker/" ID);
	assert_int_equal(load_text("[resource r]\ndevice = /d\n[class a]\ncgroup = /docker/" ID
				   "\n[class b]\npod = *\n",
				   &config),
			 0);
	override_reserve(&config);
	assert_int_equal(override_set(&config, "container:" ID, "50iops", &id), 0);
	assert_string_equal(config.classes[id].name, "container:" SHORT_ID);
	tree_scan(&hierarchy, &config, &tree);
	assert_int_equal(tree.members[tree.count - 1].class_id, id);
	tree_free(&tree);

	present = classes_present(&hierarchy, &config);
	assert_true(present[1] && !present[2] && present[id]);
}

static void assert_same_trees(const struct tree *tree, const struct tree *fresh)
{
	assert_int_equal(tree->count, fresh->count);
	for (size_t i = 0; i < fresh->count; i++) {
		const struct member *a = tree->by_id[i], *b = fresh->by_id[i];

		assert_string_equal(a->folder, b->folder);
		assert_string_equal(tree->members[a->parent].folder,
				    fresh->members[b->parent].folder);
		assert_int_equal(a->cgroup_id, b->cgroup_id);
		assert_int_equal(a->class_id, b->class_id);
		assert_int_equal(a->delegates, b->delegates);
	}
}

static void change_at_random(uint64_t *seed)
{
	AUTO_FREE char *path = must_format("root/%d/%d/%d", (int)(3 * uniform(seed)),
					   (int)(3 * uniform(seed)), (int)(3 * uniform(seed)));
	AUTO_FREE char *other = must_format("root/%d", (int)(3 * uniform(seed)));
	double choice = uniform(seed);

	path[strlen("root/0") + 2 * (size_t)(3 * uniform(seed))] = '\0';
	if (choice < 0.3)
		make_cgroup(path);
	else if (choice < 0.8)
		rmdir(path);
	else if (choice < 0.9)
		rename(path, other);
	else
		put_file("root/cgroup.subtree_control", choice < 0.95 ? "io" : "memory");
}

TEST(a_followed_tree_is_always_what_a_fresh_scan_finds)
{
	AUTO_CLOSE int fd = inotify_init1(IN_NONBLOCK);
	struct cgroup_cache cgroup_cache;
	struct hierarchy followed = { .root = "root", .cgroup_cache = &cgroup_cache };
	struct config configs[2];
	uint64_t seed = 1;

	assert_int_equal(
		load_text("[resource r]\ndevice = /d\n[class a]\ncgroup = /*/*/1\n", &configs[0]),
		0);
	assert_int_equal(
		load_text("[resource r]\ndevice = /d\n[class a]\ncgroup = /*/*/2\n", &configs[1]),
		0);
	make_cgroup("root");
	put_file("root/cgroup.subtree_control", "");
	cgroup_cache_init(&cgroup_cache, "root", fd);
	for (int round = 0; round < 400; round++) {
		struct tree tree, fresh;

		for (int i = 0; i <= round % 4; i++)
			change_at_random(&seed);
		tree_scan(&followed, &configs[round / 10 % 2], &tree);
		tree_scan(&(struct hierarchy){ .root = "root" }, &configs[round / 10 % 2], &fresh);
		assert_same_trees(&tree, &fresh);
		tree_free(&tree);
		tree_free(&fresh);
	}
	cgroup_cache_free(&cgroup_cache);
	assert_null(cgroup_cache.watches);
	config_free(&configs[0]);
	config_free(&configs[1]);
}

TEST(a_change_leaves_the_other_cgroups_unread)
{
	AUTO_CLOSE int fd = inotify_init1(IN_NONBLOCK);
	AUTO_CLOSE int spy = inotify_init1(IN_NONBLOCK);
	struct cgroup_cache cgroup_cache;
	struct hierarchy followed = { .root = "root", .v1 = true, .cgroup_cache = &cgroup_cache };
	AUTO_CONFIG struct config config;
	char events[256];
	struct tree tree;

	config_init(&config);
	make_cgroup("root/old");
	cgroup_cache_init(&cgroup_cache, "root", fd);
	tree_scan(&followed, &config, &tree);
	tree_free(&tree);
	assert_true(inotify_add_watch(spy, "root/old", IN_OPEN) > 0);
	make_cgroup("root/new");
	tree_scan(&followed, &config, &tree);
	assert_int_equal(tree.count, 3);
	assert_int_equal(read(spy, events, sizeof(events)), -1);
	tree_free(&tree);
	cgroup_cache_free(&cgroup_cache);
}

TEST(a_name_that_matches_nothing_leads_to_the_likely_one)
{
	static const char *const cases[][2] = {
		{ "postgresql.service", "postgresql@15-main.service" },
		{ "postgres.service", "postgresql@15-main.service" },
		{ "/system.slice/postgresql.service",
		  "/system.slice/system-postgresql.slice/postgresql@15-main.service" },
		{ "mariadb.service", "-" },
		{ "ngnx.service", "nginx.service" },
		{ "/nginx.service", "/system.slice/nginx.service" },
		{ "/tenants/alpah/db", "-" },
		{ "/tenants/alpho", "/tenants/alpha" },
		{ "/db", "-" },
	};

	make_cgroup("root/system.slice/system-postgresql.slice/postgresql@15-main.service");
	make_cgroup("root/system.slice/postfix.service");
	make_cgroup("root/system.slice/nginx.service");
	make_cgroup("root/tenants/alpha");
	make_cgroup("root/da");
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FREE char *found =
			suggest_cgroup(&(struct hierarchy){ .root = "root" }, cases[i][0]);

		assert_string_equal(found ?: "-", cases[i][1]);
	}
}

TEST(the_kernel_s_counts_are_summed_by_device_on_both_versions)
{
	struct usages usages = {};

	put_file("io.stat", "7:0 8:16 rbytes=1 wbytes=2 rios=3 wios=4 dbytes=0 dios=0\n8:0 \n");
	put_file("blkio.throttle.io_serviced_recursive", "8:16 Read 5\n8:16 Total 10\nTotal 10\n");
	usages_add(&usages, &(struct hierarchy){}, ".");
	usages_add(&usages, &(struct hierarchy){ .v1 = true }, ".");
	assert_int_equal(usages.count, 1);
	assert_string_equal(usages.items->number_text, "8:16");
	assert_int_equal(usages.items->ios, 17);
	free(usages.items);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(members_are_a_class_s_cgroups_their_ancestors_and_their_neighbours),
		IN_SCRATCH(a_name_beats_a_glob_and_the_nearest_class_wins),
		IN_SCRATCH(a_unit_is_found_in_any_slice),
		IN_SCRATCH(on_cgroup_v1_every_descendant_is_a_member),
		IN_SCRATCH(a_unit_of_the_same_name_in_a_container_or_a_session_is_not_the_system_s),
		IN_SCRATCH(a_container_is_found_under_every_manager_and_driver),
		IN_SCRATCH(containers_and_pods_are_found_by_name),
		IN_SCRATCH(annotations_take_no_pod_out_of_a_class_of_the_file),
		IN_SCRATCH(a_pod_is_found_by_its_uid_in_either_spelling),
		IN_SCRATCH(a_machine_is_found_however_libvirt_has_escaped_and_cut_its_name),
		IN_SCRATCH(a_guest_cannot_join_a_class_by_what_it_calls_its_own_cgroups),
		IN_SCRATCH(a_manual_limit_takes_a_container_from_its_class),
		IN_SCRATCH(a_followed_tree_is_always_what_a_fresh_scan_finds),
		IN_SCRATCH(a_change_leaves_the_other_cgroups_unread),
		IN_SCRATCH(a_name_that_matches_nothing_leads_to_the_likely_one),
		IN_SCRATCH(the_kernel_s_counts_are_summed_by_device_on_both_versions),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
