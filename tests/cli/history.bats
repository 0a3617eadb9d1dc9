#!/usr/bin/env bats
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export TZ=UTC

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	cp "$BATS_TEST_DIRNAME/../fuzz/seeds/history" history.jsonl
}

starts() { iopace history --folder . --json "$@" | jq -r '[.episodes[].start] | join(" ")'; }

@test "an episode tells who suffered, who caused it, what was done and what that cost" {
	run iopace history --folder .
	assert_success
	assert_output - <<-'TEXT'
		2026-12-26 01:30:00 UTC, 45 s: db on sda: unreachable, until the daemon died
		  latency   commits at p99 30 ms (goal 5 ms), at worst 52 ms; over its goal for 45 s
		  cause     its own load, from db.service (postgres: autovacuum worker) at 900 IO/s and 7.37 MB/s
		  action    none
		  reason    db at p99 30 ms (goal 5 ms): there is no neighbour to slow; the load is its own, mostly from db.service; the gate is open

		2026-12-25 03:00:04 UTC, 13 min 32 s: db on sda: holding
		  latency   p99 4.1 ms (goal 5 ms), at worst 38 ms; over its goal for 1.6 s
		  cause     backup.service (tar) at 1700 IO/s and 6.96 MB/s
		  action    slowed the neighbours for 13 min 32 s; the gate depth came down to 3 in flight
		  cost      the neighbours got 1700 IO/s and 6.96 MB/s, down from 1930 IO/s and 7.91 MB/s; each I/O was held for 35 ms
	TEXT
}

@test "--since keeps an episode that went on at that time" {
	assert_equal "$(starts --since '2026-12-25 03:13')" '2026-12-26T01:30:00Z 2026-12-25T03:00:04Z'
	assert_equal "$(starts --since '2026-12-25 03:14')" 2026-12-26T01:30:00Z
	assert_equal "$(TZ=CET-1 starts --since '2026-12-26 02:30:30')" 2026-12-26T01:30:00Z
	assert_equal "$(iopace history --folder . --json --since 2026-12-27)" '{"version":1,"episodes":[]}'
}

@test "records that are torn or newer are left out with a warning, and texts stay text" {
	sed -i 's/"tar"/"\\u001b[2J\\n"/' history.jsonl
	printf '{"version":2}\n[]\n{"version":1,"start":"2026-' >>history.jsonl
	run --separate-stderr iopace history --folder .
	assert_success
	assert_line --partial 'backup.service (\x1b[2J\x0a) at'
	# shellcheck disable=SC2154 # run sets it
	assert_regex "$stderr" 'damaged are left out: 2.*newer iopace are left out: 1$'
}

@test "an instance without episodes has none, and a bad time or folder is refused" {
	assert_equal "$(iopace --instance never-ran history)" 'No episode has been recorded.'
	refused 2 '--since: "last week" is not a time' history --since 'last week'
	refused 2 'cannot read absent: No such file' history --folder absent
	truncate -s 1G history.old.jsonl
	refused 1 'history.old.jsonl is larger than the limit' history --folder .
}
