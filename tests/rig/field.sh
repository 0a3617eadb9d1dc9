# shellcheck shell=bash
# Loads that tempt a controller to do harm, on the plain array of tests/rig/local.sh.
# shellcheck source=tests/rig/local.sh
. tests/rig/local.sh

# light_hog FILE: a neighbour that harms nobody, with 50 writes a second, one at a time.
light_hog() { hog "$1" --ioengine=psync --iodepth=1 --rate_iops=50 --rate_process=poisson --randseed=7; }

# hiccup: after three seconds, the array is slow for one. The load enters beneath $disk, where iopace
# cannot see it, as another host's would.
hiccup() {
	sleep 3
	WARMUP=0 MEASURE=1 load elsewhere "$array" --rw=read --bs=256k --ioengine=libaio --iodepth=2
}

# late_job FILE: batch is light until a second after the hiccup, and then writes as fast as it can,
# one at a time, which the array bears easily.
late_job() {
	(MEASURE=5 light_hog "$1")
	MEASURE=$((MEASURE - 5)) hog "$1" --ioengine=psync --iodepth=1
}

# beside_db FILE COMMAND...: db and the commands at once, until all end. Each is given the file.
beside_db() {
	local command pids=() pid
	for command in "${@:2}"; do
		"$command" "$1" &
		pids+=($!)
	done
	(victim "$1")
	for pid in "${pids[@]}"; do wait "$pid" || return; done
}

# wide_up: as $disk, one with no queue depth that serves 32 requests at a time, in 2 ms each.
wide_up() {
	bare_up wide 32 2000
	disk=$bare queue=/sys/block/${bare##*/}/queue
	echo none >"$queue/scheduler"
}

# seconds_until_logged TEXT LIMIT_S: from now, rounded up. It prints nothing if the limit passes. It
# starts few processes, since they would delay the guest's I/O.
seconds_until_logged() {
	local waited_s
	for ((waited_s = 1; waited_s <= $2; waited_s++)); do
		sleep 1
		[[ $(</run/iopace.log) != *"$1"* ]] || { echo $waited_s && return; }
	done
}
