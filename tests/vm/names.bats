#!/usr/bin/env bats
# `protect` with only a name. The array serves 500 IO/s at 8 ms; uncontrolled, db takes 130 ms.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export DB_IOPS=50

setup_file() {
	local_up 4 8000
	modprobe bfq
}

goal() { field "classes[0].goals[0].$1"; }
has_goal() { (($(goal "goal_us // 0 | round") > 0)); }
source_is() { [[ $(goal derived.source) == "$1" ]]; }
has_depth() { (($(</sys/block/sda/device/queue_depth) < 12)); }
resources_are() { [[ $(iopace status --json | jq -r '[.resources[].name] | join(" ")') == "$1" ]]; }

@test "on a crowded disk it finds the disk, learns the goal, holds it, and remembers it" {
	local before
	before=$(snapshot)
	start_daemon protect /db
	[[ $(iopace status) == *'has not used a disk yet'* ]]
	busy
	eventually 15 has_logged 'neighbours are held'
	eventually 10 has_logged 'so its goal is'
	eventually 15 has_depth
	end_loads
	WARMUP=1 MEASURE=5 contend $disk $disk
	between 17000 24000 "$(goal 'goal_us | round')"
	between 8000 20000 "$(p99_us db)"
	between 350 500 "$(iops batch)"
	[[ $(iopace status) == *'2.2 times the '*' uncontended'* ]]
	stop_daemon
	assert_as_before

	start_daemon protect /db
	busy
	eventually 5 state_is holding
	source_is remembered
	run ! has_logged 'neighbours are held'
}

@test "a dry run beside the daemon names the goal, the gate and the neighbour, and changes nothing" {
	local before
	start_daemon protect /db --gate observe
	spawn victim $disk --runtime=600
	eventually 8 has_goal
	spawn hog $disk --runtime=600 --iodepth=16 --rate_iops=100
	eventually 12 test -s /var/lib/iopace/baselines.json
	before=$(snapshot)
	run -0 iopace protect /db --dry-run
	assert_output --regexp 'On sda, with the gate depth, it would hold I/O at p99 [12][0-9][.0-9]* ms'
	assert_output --partial 'it would slow batch'
	assert_as_before
}

@test "it follows the workload to a volume, and to the disk that two volumes share" {
	local name
	modprobe dm_mod
	bare_up second 4 2000
	for name in 0 1; do
		dmsetup create "v$name" --noudevsync --table "0 100000 linear $bare $((name * 100000))"
	done
	start_daemon protect /db --latency p99=20ms
	eventually 5 resources_are sda
	ios db /dev/dm-0 40 --rw=randread
	eventually 5 resources_are 'sda dm-0'
	ios db /dev/dm-1 40 --rw=randread
	eventually 5 resources_are "sda ${bare##*/}"
}
