/* From what targets report to the session that a connection is. */
#include <string.h>

#include "base/text.h"
#include "network/sessions.h"
#include "support.h"

static const char tgt_targets[] = "Target 1: iqn.2026-12.lab:one\n"
				  "    I_T nexus information:\n"
				  "        I_T nexus: 1\n"
				  "            Initiator: iqn.2026-12.lab:db alias: db\n"
				  "            Connection: 0\n"
				  "                IP Address: 192.0.2.2\n"
				  "    LUN information:\n"
				  "        LUN: 0\n"
				  "            Backing store path: None\n"
				  "        LUN: 3\n"
				  "            Backing store path: /absent/with space\n"
				  "Target 2: iqn.2026-12.lab:two\n"
				  "        I_T nexus: 2\n"
				  "            Initiator: iqn.2026-12.lab:web alias: none\n"
				  "                IP Address: 2001:db8::2\n"
				  "        LUN: 1\n"
				  "            Backing store path: /absent/two\n";

static bool watches_nothing(const struct export *export, void *context)
{
	(void)export, (void)context;
	return false;
}

static bool find(const struct exports *exports, const char *local, const char *remote,
		 const struct session_facts *session_facts, struct session *session)
{
	struct clues clues = { session_facts, watches_nothing, NULL };
	struct tcp_socket socket = {};

	assert_true(endpoint_parse(local, &socket.local) && endpoint_parse(remote, &socket.remote));
	return session_find(exports, &socket, false, &clues, session);
}

TEST(tgt_gives_each_connection_its_name_and_its_targets_volumes)
{
	char portals[] = "Portal: 0.0.0.0:3260,1\nPortal: [::]:3260,1\n",
	     targets[sizeof(tgt_targets)];
	struct session_facts none = {};
	struct exports exports = {};
	struct session session;

	memcpy(targets, tgt_targets, sizeof(targets));
	parse_tgt(&exports, portals, targets);
	assert_true(find(&exports, "192.0.2.1:3260", "192.0.2.2:40000", &none, &session));
	assert_string_equal(session.name, "iqn.2026-12.lab:db");
	assert_int_equal(session.export->volume_count, 1);
	assert_int_equal(session.export->volumes->unit, 3);
	assert_string_equal(session.export->volumes->path, "/absent/with space");
	assert_true(find(&exports, "[2001:db8::1]:3260", "[2001:db8::2]:40000", &none, &session));
	assert_string_equal(session.export->volumes->path, "/absent/two");
	assert_false(find(&exports, "192.0.2.1:22", "192.0.2.2:40000", &none, &session));
	exports_free(&exports);
}

TEST(sessions_without_an_address_have_no_name_until_one_is_witnessed)
{
	struct session_facts session_facts = {};
	struct exports exports = {};
	struct session session;
	struct endpoint portal;

	assert_true(endpoint_parse("192.0.2.1:3260", &portal));
	for (int i = 0; i < 2; i++) {
		struct export *export = export_add(&exports, PROTOCOL_ISCSI);

		export_add_portal(export, &portal);
		text_set(export->name, sizeof(export->name), "iqn.host%d", i);
		assert_true(
			find(&exports, "192.0.2.1:3260", "192.0.2.9:1", &session_facts, &session));
		assert_string_equal(session.name, i ? "" : "iqn.host0");
		assert_int_equal(session.in_doubt, i);
	}
	text_set(session_facts.name, sizeof(session_facts.name), "iqn.host1");
	assert_true(find(&exports, "192.0.2.1:3260", "192.0.2.9:1", &session_facts, &session));
	assert_ptr_equal(session.export, &exports.items[1]);
	assert_string_equal(session.name, "iqn.host1");
	exports_free(&exports);
}

TEST(an_nfs_table_gives_each_real_export_once)
{
	char table[] =
		"#path domain(flags)\n/\t*(ro,v4root,fsid=0)\n/absent/a\\040b\t*(rw)\n/absent/a\\040b\thost(rw)\n/absent/denied\t*()\n";
	struct exports exports = {};

	parse_nfs_exports(&exports, table, NULL);
	assert_int_equal(exports.count, 1);
	assert_string_equal(exports.items->volumes->path, "/absent/a b");
	assert_int_equal(exports.items->portals->port, 2049);
	exports_free(&exports);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(tgt_gives_each_connection_its_name_and_its_targets_volumes),
		IN_SCRATCH(sessions_without_an_address_have_no_name_until_one_is_witnessed),
		IN_SCRATCH(an_nfs_table_gives_each_real_export_once),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
