#!/usr/bin/env bats
# What a closed gate does to a disk that has no `queue_depth`. debugfs shows what sysfs hides.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export queue=/sys/block/nullb0/queue

setup_file() {
	warm build/guest/hold_depth_test grep cat bash
	modprobe null_blk nr_devices=0 hw_queue_depth=64 submit_queues=1 poll_queues=1
	modprobe -a bfq configfs
	mount -t configfs configfs /sys/kernel/config
	mkdir /sys/kernel/config/nullb/nullb0
	echo 0 >/sys/kernel/config/nullb/nullb0/poll_queues
	echo 1 >/sys/kernel/config/nullb/nullb0/power
	mount -t debugfs debugfs /sys/kernel/debug
	mkdir /run/journal.d
}

hold() { build/guest/hold_depth_test /dev/nullb0 /run/journal.d "$@"; }
tags() { grep -m1 -oP '^depth=\K.*' /sys/kernel/debug/block/nullb0/hctx0/tags; }
settings() { grep -rs '' $queue/{scheduler,nr_requests,wbt_lat_usec,iosched} /run/journal.d; tags; }

# A step that fails unless BFQ stands over so many tags.
has() { echo "!grep -qF [bfq] $queue/scheduler && grep -qx depth=$1 /sys/kernel/debug/block/nullb0/hctx0/tags"; }

# start_from SCHEDULER NR_REQUESTS
start_from() {
	echo none >$queue/scheduler
	echo 63 >$queue/nr_requests
	echo 64 >$queue/nr_requests
	echo "$1" >$queue/scheduler
	echo "$2" >$queue/nr_requests
	[[ $1 != bfq ]] || echo 5 >$queue/iosched/slice_idle
	before=$(settings)
}

# bats test_tags=both
@test "tags follow the depth, and come back whatever the scheduler was" {
	local start
	for start in none:64 none:32 mq-deadline:200 bfq:100; do
		start_from "${start%:*}" "${start#*:}"
		hold 500 8 "$(has 8)" 1 "$(has 4)" recover 1 "$(has 4)" 20 "$(has 20)" 0
		assert_equal "$(settings)" "$before"
		hold 8
		hold recover
		assert_equal "$(settings)" "$before"
	done
}

@test "a death at any moment leaves what is needed to put the tags back" {
	local moment
	start_from mq-deadline 200
	for ((moment = 1; ; moment += 2)); do
		if KILL_AT=$moment LD_PRELOAD=$PWD/build/guest/kill_at.so hold 8 6 0; then break; fi
		hold recover
		rm -f /run/journal.d/*.draft
		assert_equal "$moment $(settings)" "$moment $before"
	done 2>/dev/null
	((moment > 20))
}

@test "a scheduler that someone chose meanwhile stays, over the original tags" {
	start_from none 32
	hold 8 "!echo mq-deadline >$queue/scheduler" 8 "$(has 8)" 0
	grep -qF '[mq-deadline]' $queue/scheduler
	assert_equal "$(tags)" 32
}

@test "tags are not safe on a SCSI host, or with several hardware queues" {
	hold safe
	bare_up polled 4 100
	run -1 build/guest/hold_depth_test "$bare" /run/journal.d safe
	assert_output --partial 'not safe'
	array=$bare scsi_up
	run -1 build/guest/hold_depth_test $disk /run/journal.d safe
	assert_output --partial 'not safe'
}

# bats test_tags=both
@test "writeback throttling that was on stays on under BFQ and io.cost, and one that was off stays off" {
	local step folder disk_name target_us
	for step in 8 pace; do
		folder=/sys/kernel/config/nullb/wbt$step
		mkdir $folder
		echo 0 >$folder/poll_queues
		echo 1 >$folder/power
		disk_name=$(cd /sys/block && compgen -G wbt$step || echo "nullb$(<$folder/index)")
		queue=/sys/block/$disk_name/queue
		target_us=$(<"$queue/wbt_lat_usec")
		((target_us > 0))

		# The kernel's states 1 and 2 are on, by default and by hand.
		build/guest/hold_depth_test "/dev/$disk_name" /run/journal.d $step \
			"!grep -qx '[12]' /sys/kernel/debug/block/$disk_name/rqos/wbt/enabled" 0
		assert_equal "$(<"$queue/wbt_lat_usec")" "$target_us"
		echo 0 >"$queue/wbt_lat_usec"
		build/guest/hold_depth_test "/dev/$disk_name" /run/journal.d $step \
			"!grep -qx 0 $queue/wbt_lat_usec" 0
	done
}
