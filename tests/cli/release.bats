#!/usr/bin/env bats
# What the last release offered and stored still works. The VM tests check what needs a daemon.
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"
# shellcheck source=tests/release/names.bash
. "$BATS_TEST_DIRNAME/../release/names.bash"

setup() { cd "$release" || return; }

@test "every command, option, key and choice is still offered" {
	option_names | still_offers names/options
	key_names | still_offers names/keys
}

@test "each command line ends with the status that it had" {
	local words
	while read -ra words; do
		run "-${words[0]}" iopace "${words[@]:1}" </dev/null
	done <statuses
}

@test "its configurations mean what they did, as written and as check printed them" {
	local file
	for file in config/*; do
		iopace check -c "$file" | still_offers "${file%.*}.checked"
	done
}

@test "its scenarios run, and the result has every field" {
	local file short=$BATS_TEST_TMPDIR/short.ini
	for file in scenarios/*; do
		sed 's/^duration = .*/duration = 5s/' "$file" >"$short"
		iopace sim "$short" --json | jq -e '.version == 1 and .classes[0].iops > 0'
	done
	iopace sim scenarios/neighbour.ini --json | json_names | still_offers names/sim
}

@test "a trace begins with the columns that it had, in their order" {
	iopace sim scenarios/neighbour.ini --trace "$BATS_TEST_TMPDIR/now.csv"
	assert_regex "$(head -1 "$BATS_TEST_TMPDIR/now.csv")" "^$(head -1 traces/daemon.csv)(,|$)"
}

@test "report sums up its traces as it did" {
	local file
	for file in traces/*.csv; do
		iopace report "$file" -o "$BATS_TEST_TMPDIR/plot.svg" | still_offers "${file%.csv}.summary"
	done
}

@test "a name that has gone is noticed" {
	run still_offers names/options < <(option_names | grep -vx 'iopace sim --seed')
	assert_failure
	assert_output $'gone from names/options:\niopace sim --seed'
}
