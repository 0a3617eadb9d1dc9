#!/usr/bin/env bats
# A host with cgroup v1. The array serves 1,000 IO/s at 4 ms.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export BATCH=jobs/batch DB_IOPS=50

setup_file() {
	array_up 4 4000
	scsi_up
	modprobe bfq
	umount $cgroups
	mount -t cgroup -o blkio blkio $cgroups
	mkdir -p $cgroups/db $cgroups/$BATCH
}

# bats test_tags=both
@test "cap holds a mean against a nested cgroup, and is undone" {
	local before
	before=$(snapshot)
	protect mean=10ms --gate cap
	WARMUP=3 contend $disk $disk
	between 4000 12500 "$(mean_us db)"
	between 200 650 "$(iops batch)"
	stop_daemon
	assert_as_before
}

@test "depth holds a tail" {
	protect p99=10ms
	contend $disk $disk
	assert_equal "$(field gate)" depth
	between 4000 12500 "$(p99_us db)"
}

@test "without io.cost, auto takes the next best gate and says why" {
	start_daemon protect /db --device /dev/nullb0 --latency 5ms
	assert_equal "$(field gate)" cap
	[[ $(field gate_reason) == *'io.cost needs cgroup v2'* ]]
}
