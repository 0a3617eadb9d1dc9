#!/usr/bin/env bats
# Uncontrolled, db's p99 is 34 ms and batch gets 1,930 IO/s.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

setup_file() { local_up; }

# bats test_tags=both
@test "auto takes depth and holds a tail at almost full throughput, as status says" {
	protect p99=5ms
	contend $disk $disk
	between 2000 6250 "$(p99_us db)"
	between 1700 2100 "$(iops batch)"
	assert_equal "$(field gate)" depth
	grep -q 'holding: db at p99 .* (goal 5 ms); queue depth' /run/iopace.log
	between 10000 60000 "$(class other added_delay_us)"
	between 0 2000 "$(class db added_delay_us)"
}

# bats test_tags=both
@test "pace holds a tail" {
	protect p99=5ms --gate pace
	# One change of rate stalls a few reads, so a p99 needs more than the usual 300.
	WARMUP=3 MEASURE=12 contend $disk $disk
	between 2000 6250 "$(p99_us db)"
	between 1200 1900 "$(iops batch)"
}

@test "cap holds a mean" {
	protect mean=5ms --gate cap
	WARMUP=3 contend $disk $disk
	between 2000 6250 "$(mean_us db)"
	between 400 1300 "$(iops batch)"
}

@test "large requests are cut up while they break the goal" {
	protect p99=10ms
	contend $disk $disk --rw=write --bs=1M --iodepth=4
	between 2000 12500 "$(p99_us db)"
	between 24000 34000 "$(kb_per_second batch)"
	eventually 5 grep -qx 1280 $queue/max_sectors_kb
}

@test "nobody is slowed while the goal is safe, or once its class is idle" {
	local before
	protect p99=50ms
	before=$(snapshot)
	busy
	eventually 20 has_logged 'open: '
	sleep 2
	state_is open
	assert_equal "$(snapshot)" "$before"
	stop_daemon

	protect p99=5ms --gate cap
	eventually 5 grep -q wiops $cgroups/batch/io.max
	kill "${started[1]}"
	eventually 4 state_is open
	assert_equal "$(snapshot)" "$before"
}

@test "a goal below the idle latency is unreachable, and the neighbour is not strangled" {
	protect p99=1ms
	spawn victim $disk --runtime=600
	(WARMUP=4 hog $disk)
	grep -q 'unreachable: .* does not help' /run/iopace.log
	state_is unreachable
	between 1500 2100 "$(iops batch)"
}

@test "depth holds against the root cgroup too" {
	protect p99=5ms
	BATCH=root contend $disk $disk
	between 2000 6250 "$(p99_us db)"
}

@test "under cap, load from the root cgroup is named, and nobody is squeezed for it" {
	protect p99=5ms --gate cap
	BATCH=root busy
	spawn load batch $disk --rate_iops=20 --runtime=600
	eventually 5 state_is unreachable
	[[ $(field reason) == *'root cgroup'* ]]
	assert_equal "$(<$cgroups/batch/io.max)" ''
}

@test "a class that queues behind itself leaves its neighbour its share" {
	protect p99=5ms
	spawn load db $disk --rw=randread --ioengine=libaio --iodepth=64 --runtime=600
	# It is served first until it has shown a backlog.
	(WARMUP=5 hog $disk)
	between 200 1200 "$(iops batch)"
	[[ $(field reason) == *'behind itself'* ]]
	eventually 5 reason_has 'the load is its own, mostly from fio'
}

@test "observe says what it would do, and changes nothing" {
	local before
	protect p99=5ms --gate observe
	before=$(snapshot)
	busy
	eventually 5 state_is violated
	sleep 1
	[[ $(field reason) == *'would cap'* ]]
	between 1000 1900 "$(limit other max_iops)"
	assert_equal "$(limit other enforced)" 0
	assert_equal "$(snapshot)" "$before"
}
