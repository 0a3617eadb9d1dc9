# shellcheck shell=bash disable=SC2034
# Faults on top of tests/rig/local.sh, and ways to see that they did no harm.
# shellcheck source=tests/rig/local.sh
. tests/rig/local.sh

# unusual_up: a slow $disk on which no setting has its default, and the cgroups $DB and $BATCH.
unusual_up() {
	array_up 4 16000
	scsi_up
	modprobe bfq
	mkdir -p "$cgroups/$DB" "$cgroups/$BATCH"
	echo mq-deadline >$queue/scheduler
	echo 321 >$queue/iosched/read_expire
	echo 200 >$queue/nr_requests
	echo 900 >$queue/max_sectors_kb
	echo 16 >$queue/read_ahead_kb
	echo 33000 >$queue/wbt_lat_usec
	echo 2 >$queue/rq_affinity
	echo 777 >$queue/../device/queue_depth
	echo 41 >$queue/../bdi/max_ratio
}

# Every file of the disk's queue, device and bdi, and every io.* file, but for the counters and what
# follows free memory. The kernel keeps a disk's io.cost lines once it has had them, so those count only
# while they are in force.
snapshot() {
	{
		find $queue $queue/iosched $queue/../{device,bdi}/ -maxdepth 1 -type f -perm -u=r \
			! -name 'io*_cnt' ! -name device_busy ! -name 'm[ia][nx]_bytes' -exec grep -HI '' {} +
		find $cgroups \( -name 'io.*' -o -name cgroup.subtree_control -o -name 'blkio.*_device' \) \
			! -name io.stat ! -name io.pressure -exec grep -H '' {} +
		find /run/iopace /sys/fs/bpf/iopace || true
	} 2>/dev/null | grep -Ev 'enable=0 ctrl=auto|model:.* ctrl=auto' | sort
}

# verifying FILE [FIO_OPTION...]: a neighbour that reads back what it writes, until verifier_passes.
# The array must keep its data.
verifying() {
	WARMUP=0 hog "$1" --runtime=3600 --offset=512M --size=256M --norandommap=0 --verify=crc32c \
		--verify_backlog=256 --verify_fatal=1 --verify_state_save=0 "${@:2}" >/dev/null 3>&- &
	verifier=$!
}

# It must still be running, end when it is told to, and have both written and read without an error.
verifier_passes() {
	local name=${BATCH:-batch} pid=$verifier
	verifier=
	kill "$pid"
	timeout 60 tail --pid="$pid" -s 0.1 -f /dev/null
	sed -n '/^{/,$p' "/run/${name##*/}.json" |
		jq -e '.jobs[0] | .error == 0 and .read.total_ios > 0 and .write.total_ios > 0' >/dev/null
}

watchdog_pid() { grep -lx pace-watchdog /proc/[0-9]*/comm 2>/dev/null | cut -d/ -f3; }

# Kills the daemon so that nothing cleans up after it.
kill_with_watchdog() {
	kill -STOP "$daemon"
	kill -KILL "$(watchdog_pid)" "$daemon"
	wait "$daemon" 2>/dev/null || true
}

# die_at MOMENT ARG...: runs iopace without its watchdog, until it has closed the gate and is stopped,
# and kills it at that moment in its journal's work; see tests/guest/kill_at.c. Fails if it survives.
die_at() {
	local status=0 tries
	KILL_AT=$1 LD_PRELOAD=$PWD/build/guest/kill_at.so iopace "${@:2}" 2>/run/iopace.log 3>&- &
	daemon=$!
	for ((tries = 0; tries < 100; tries++)); do
		if ! kill -0 $daemon 2>/dev/null || grep -q holding /run/iopace.log; then break; fi
		sleep 0.1
	done
	kill $daemon 2>/dev/null || true
	wait $daemon 2>/dev/null || status=$?
	((status == 128 + 9))
} 2>/dev/null
