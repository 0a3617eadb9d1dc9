#!/usr/bin/env bats
# Load that is easily missed. Each disk serves 500 IO/s at 8 ms.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"
# shellcheck source=tests/rig/stacks.sh
. tests/rig/stacks.sh

export DB_IOPS=30

setup_file() {
	local_up 4 8000
	export array
}

teardown() {
	local controller
	end_test
	mdadm --quiet --stop /dev/md0 2>/dev/null || true
	[[ ! -b /dev/sdb ]] || unplug "$(basename "$(readlink $loopback/lun/lun_1/disk)")" 1
	for controller in /sys/class/nvme/*/delete_controller; do
		[[ ! -e $controller ]] || echo 1 >"$controller"
	done
}

# Uncontrolled: 130 ms.
@test "under NVMe's own multipath, I/Os and their pieces are counted, and a tail holds when a path goes" {
	local head=/dev/nvme0n1 before
	paths() { grep -r '' /sys/block/nvme0c1n1/queue/{scheduler,nr_requests,max_sectors_kb,wbt_lat_usec}; }
	multipath_up
	modprobe bfq
	before=$(paths)
	echo 64 >/sys/block/nvme0n1/queue/max_sectors_kb
	start_daemon protect /db --device $head --latency p99=24ms
	ios batch $head 1 --rw=randread
	ios batch $head 5 --rw=randread --bs=256k
	assert_equal "$(totals_of 0 nvme0n1 '.ios, .requests, .bytes / 4096, .in_flight_ios')" '6 21 321 0'
	(sleep 2 && echo 1 >/sys/class/nvme/nvme0/delete_controller) 3>&- &
	WARMUP=4 MEASURE=5 contend $head $head
	between 8000 30000 "$(p99_us db)"
	between 400 500 "$(iops batch)"
	assert_equal "$(field gate)" depth
	stop_daemon
	assert_equal "$(paths)" "$before"
}

md=/sys/block/md0/md
speeds() { echo "$(<"$md/sync_speed_min") $(<"$md/sync_speed_max")"; }
speeds_are() { [[ $(speeds) == "$1" ]]; }

# Uncontrolled: 390 ms.
@test "an md check is named and slowed while a light neighbour is not, and a rebuild never is" {
	local own='50000 (local) 200000 (system)'
	second_up second
	modprobe raid1
	mdadm --quiet --build /dev/md0 --level=1 --raid-devices=2 --assume-clean $disk /dev/sdb 2>/dev/null
	echo 50000 >"$md/sync_speed_min"
	start_daemon protect /db --device /dev/md0 --latency p99=24ms --gate cap
	echo check >"$md/sync_action"
	spawn victim /dev/md0 --runtime=600
	(WARMUP=5 MEASURE=4 hog /dev/md0 --rw=randread --iodepth=8 --rate_iops=50)
	has_logged "unreachable: .* the load is the kernel's own, from md0's check"
	reason_has "md0's check is slowed to"
	between 7000 30000 "$(p99_us batch)"
	near 10 50 "$(iops batch)"
	run ! has_logged capped

	echo faulty >"$md/dev-sdb/state"
	eventually 2 speeds_are "$own"
	eventually 2 mdadm --quiet /dev/md0 --remove /dev/sdb
	mdadm --quiet /dev/md0 --add /dev/sdb
	eventually 15 reason_has "from md0's rebuild"
	sleep 2
	speeds_are "$own"
}

@test "a snapshot's copies are named" {
	modprobe dm_snapshot
	KEEP=1 bare_up store 4 100
	dmsetup create snapshot --noudevsync --table "0 1000000 snapshot $disk $bare N 64"
	protect p99=1s
	ios batch /dev/dm-0 20 --rw=randwrite
	run -0 iopace status
	dmsetup remove_all --noudevsync
	assert_line --regexp "^  the kernel's own load: a snapshot's copies, [0-9]+ IO/s"
}

trim() {
	echo $BASHPID >$cgroups/batch/cgroup.procs
	exec blkdiscard --force --step 64M /dev/sdb
}

# Each discard is 64 requests.
@test "discards are shown, and slowed though io.cost puts no price on them" {
	thin_up
	start_daemon protect /db --device /dev/sdb --latency mean=24ms --gate pace
	spawn trim
	(WARMUP=5 MEASURE=5 victim /dev/sdb)
	between 8000 30000 "$(mean_us db)"
	between 1 10 "$(field 'classes[1].discards_per_second | ceil')"
}
