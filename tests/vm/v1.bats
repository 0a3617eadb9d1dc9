#!/usr/bin/env bats
# A host with cgroup v1.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export BATCH=jobs/batch

setup_file() {
	array_up
	scsi_up
	modprobe bfq
	umount $cgroups
	mount -t cgroup -o blkio blkio $cgroups
	mkdir -p $cgroups/db $cgroups/$BATCH
}

@test "cap holds a mean against a nested cgroup, and is undone" {
	local before
	before=$(snapshot)
	protect mean=5ms --gate cap
	WARMUP=3 contend $disk $disk
	between 2000 7000 "$(mean_us db)"
	between 400 1300 "$(iops batch)"
	stop_daemon
	assert_equal "$(snapshot)" "$before"
}

@test "depth holds a tail" {
	protect p99=5ms
	contend $disk $disk
	assert_equal "$(field gate)" depth
	between 2000 6500 "$(p99_us db)"
}

@test "without io.cost, auto takes the next best gate and says why" {
	start_daemon protect /db --device /dev/nullb0 --latency 5ms
	assert_equal "$(field gate)" cap
	[[ $(field gate_reason) == *'io.cost needs cgroup v2'* ]]
}
