# shellcheck shell=bash
# What the tests inside the VM share. Each file gets a VM of its own, on its virtual clock.
bats_require_minimum_version 1.5.0
# Their own loaders start a process for each file, which the guest would pay for in every test.
for library in "$BATS_LIB_PATH"/bats-{support,assert}/src/*.bash; do
	# shellcheck source=/dev/null
	. "$library"
done
# shellcheck source=tests/rig/faults.sh
. tests/rig/faults.sh
# shellcheck source=tests/release/names.bash
. tests/release/names.bash

export WARMUP=2 MEASURE=3
started=()

# spawn COMMAND...: in the background, until the test ends or calls end_loads.
spawn() {
	"$@" >/dev/null 3>&- &
	started+=($!)
}

end_loads() {
	((${#started[@]})) || return 0
	kill "${started[@]}" 2>/dev/null || true
	wait "${started[@]}" || true
	started=()
}

# busy [FILE [HOG_OPTION...]]: the database and its neighbour, for the rest of the test.
busy() {
	spawn hog "${1:-$disk}" --runtime=600 "${@:2}"
	spawn victim "${1:-$disk}" --runtime=600
}

# ios CGROUP FILE COUNT [FIO_OPTION...]
ios() (load "$1" "$2" --time_based=0 --ramp_time=0 --runtime=0 --number_ios="$3" "${@:4}")

end_test() {
	[[ ! ${daemon-} ]] || stop_daemon 2>/dev/null || true
	[[ ! ${verifier-} ]] || started+=("$verifier")
	end_loads
	cat /run/iopace.log 2>/dev/null || true
}

teardown() { end_test; }

# shellcheck disable=SC2154 # the test takes the first snapshot
assert_as_before() { diff <(echo "$before") <(snapshot) || fail "the settings differ${1:+ after $1}"; }

# between LOW HIGH VALUE
between() { (($1 <= $3 && $3 <= $2)) || fail "$3 is not between $1 and $2"; }

# near PERCENT EXPECTED VALUE
near() { between $(($2 * (100 - $1) / 100)) $(($2 * (100 + $1) / 100)) "$3"; }

field() { iopace status --json | jq -r ".resources[${2:-0}].$1"; }
state_is() { [[ $(field state "${2-}") == "$1" ]]; }
reason_has() { [[ $(field reason) == *"$1"* ]]; }
has_logged() { grep -q "$1" /run/iopace.log; }
class() { iopace status --json | class_field "$@"; }

# run_config <<<TEXT: starts the daemon on that configuration.
run_config() {
	cat >/run/test.conf
	start_daemon run -c /run/test.conf "$@"
}

# limit CLASS FIELD: from the pinned map.
limit() {
	bpftool -j map dump pinned /sys/fs/bpf/iopace/limits |
		jq ".[].formatted.value | select(.class == \"$1\") | .$2"
}

# total CLASS_ID KIND FIELD [DEVICE]: from the pinned map.
total() {
	bpftool -j map dump pinned /sys/fs/bpf/iopace/stats | jq --arg number "$(<"/sys/block/${4:-sda}/dev")" \
		"[.[].formatted | select(.key | .class_id == $1 and .kind == \"$2\" and
			\"\\(.device.major):\\(.device.minor)\" == \$number) | .value.$3] | add // 0"
}

# totals_of CLASS_ID DEVICE EXPRESSIONS: of its reads, on one line.
totals_of() {
	bpftool -j map dump pinned /sys/fs/bpf/iopace/stats | jq -r --arg number "$(<"/sys/block/$2/dev")" \
		".[].formatted | select(.key | .class_id == $1 and .kind == \"IO_READ\" and
			\"\\(.device.major):\\(.device.minor)\" == \$number) | .value | [$3] | map(tostring) | join(\" \")"
}
