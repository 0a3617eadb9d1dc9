# shellcheck shell=bash
# The names that iopace offers, one to a line. tests/release/record keeps those of a release, and the
# tests check that none has gone.
release=${BASH_SOURCE[0]%/*}/b7e7fac

# json_names: the path of each field of the document on standard input. An array of numbers counts
# as one field, which spares the guest a histogram's buckets.
json_names() {
	jq -r 'def names($path):
		if type == "object" then keys[] as $key | "\($path).\($key)" as $to | $to, (.[$key] | names($to))
		elif type == "array" and (.[0] | type) == "object" then .[] | names("\($path)[]")
		else empty end;
		[names("")] | unique[]'
}

# map_names MAP...: the fields of their keys and values.
map_names() {
	local map
	for map; do
		echo "{\"$map\": $(bpftool map dump pinned "/sys/fs/bpf/iopace/$map")}"
	done | json_names
}

# metric_names: each metric on standard input with its type, and each series with its labels.
metric_names() { sed -E '/^# HELP/d; s/^# TYPE //; t; s/="([^"\\]|\\.)*"//g; s/ [^ ]*$//' | sort -u; }

# option_names: each command with each option that its help lists.
option_names() {
	local command
	for command in '' $(iopace --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p'); do
		# shellcheck disable=SC2086 # the first is no word
		iopace $command --help | sed -n '/^Options:/,/^$/p' | grep -oP '^  \K(-., )?--[a-z-]+' |
			sed 's/, /\n/' | sed "s/^/iopace ${command:+$command }/"
	done
}

# choices ARG...: what iopace offers in place of the unknown word "zzzzzzzzzz" among its arguments.
choices() { { iopace "$@" || true; } 2>&1 | sed -n 's/.*; choose from //p' | tr -d , | tr ' ' '\n' | grep .; }

# choices_in TEXT: the same for a configuration.
choices_in() {
	echo -e "$1" >"$BATS_TEST_TMPDIR/test.conf"
	choices check -c "$BATS_TEST_TMPDIR/test.conf"
}

# key_names: each section of a configuration with each of its keys, and the values of those that are a choice.
key_names() {
	local section key
	for section in $(choices_in '[zzzzzzzzzz]'); do
		{ choices_in "[$section 1]\nzzzzzzzzzz = 1" || choices_in "[$section]\nzzzzzzzzzz = 1"; } |
			sed "s/^/[$section] /"
	done
	for key in gate controller allocator reset filter learn_search; do
		choices_in "[resource 1]\n$key = zzzzzzzzzz" | sed "s/^/$key = /"
	done
}

# still_offers FILE: standard input has every line of that file of the release.
still_offers() {
	local gone
	[[ -s $release/$1 ]] || fail "the release has no $1"
	gone=$(grep -vxFf - "$release/$1") || (($? == 1))
	[[ ! $gone ]] || fail "gone from $1:"$'\n'"$gone"
}
