#!/usr/bin/env bats
# I/O engines under gates and limits. The array is slow, because the guest takes real time for each I/O.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

export DB_IOPS=25

setup_file() {
	local_up 4 16000
	modprobe bfq
}

# member_ios: what the members have sent, from the map that the gates divide limits by.
member_ios() { bpftool -j map dump name members | jq '[.[].formatted.value.disks[].ios] | add'; }

@test "a bio that is refused with EAGAIN is no I/O" {
	local sent
	bare_up few 4 16000
	echo none >"/sys/block/${bare##*/}/queue/scheduler"
	start_daemon protect /db --device "$bare" --latency mean=1s --gate observe
	(WARMUP=0 load db "$bare" --rw=randread --ioengine=io_uring --iodepth=8 --time_based=0 --number_ios=200)
	sent=$(jq '.jobs[0].read.total_ios' /run/db.json)
	between "$sent" $((sent + 8)) "$(total 1 IO_READ ios "${bare##*/}")"
	between "$sent" $((sent + 8)) "$(member_ios)"
	between 16 40 $(($(total 1 IO_READ latency_ns "${bare##*/}") / sent / 1000000))
	assert_equal "$(total 1 IO_READ in_flight_ios "${bare##*/}")" 0
}
