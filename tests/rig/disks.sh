# shellcheck shell=bash disable=SC2034
# Lifelike disks on top of tests/rig/local.sh: the simulator's models, served over NBD inside the guest.
# shellcheck source=tests/rig/local.sh
. tests/rig/local.sh

# device_up scsi|mq MODEL [KEY=VALUE...]: the model as $disk, and the cgroups /db and /batch.
# `scsi` has a queue depth, as SATA, SAS and virtio-scsi do; `mq` has none, as NVMe and virtio-blk.
# The keys are those of tests/guest/serve_disk.c. Each call takes the next NBD device, and at most one
# may be `scsi`.
device_up() {
	local number=0
	[[ -e /sys/block/nbd0 ]] || {
		warm iopace fio jq awk sleep grep cat bash
		modprobe -a nbd configfs
	}
	mountpoint -q /sys/kernel/config || mount -t configfs configfs /sys/kernel/config
	while [[ -e /sys/block/nbd$number/pid ]]; do number=$((number + 1)); done
	array=/dev/nbd$number queue=/sys/block/nbd$number/queue

	# bats waits for whoever holds its descriptors.
	(build/guest/serve_disk "$array" "${@:2}" >/dev/null 3>&- &)
	eventually 5 test -e "$queue/../pid" || return
	echo none >"$queue/scheduler"
	echo 0 >"$queue/wbt_lat_usec"
	echo 1024 >"$queue/max_sectors_kb"
	if [[ $1 == scsi ]]; then
		disk=/dev/sda queue=/sys/block/sda/queue
		scsi_up
	else
		disk=$array
	fi
	echo +io +memory >$cgroups/cgroup.subtree_control
	mkdir -p $cgroups/db $cgroups/batch
}

# hold_rate FIELD=VALUE...: batch's io.max on $disk.
hold_rate() { echo "$(<"$queue/../dev") $*" >$cgroups/batch/io.max; }

# hold_depth REQUESTS: at most so many in $disk, and db's first. On `mq`, 4 or more.
hold_depth() {
	modprobe bfq
	if [[ -e $queue/../device/queue_depth ]]; then
		echo "$1" >"$queue/../device/queue_depth"
	else
		# With no scheduler this sets the driver's tags, which then stay. The kernel ignores a
		# write of the number that it shows, so another goes first.
		echo none >"$queue/scheduler"
		echo $(($1 + 1)) >"$queue/nr_requests"
		echo "$1" >"$queue/nr_requests"
	fi
	echo bfq >"$queue/scheduler"
	echo 0 >"$queue/iosched/slice_idle"
	echo 0 >"$queue/iosched/low_latency"
	echo 20 >"$queue/iosched/timeout_sync"
	echo 1000 >$cgroups/db/io.bfq.weight
	echo 1 >$cgroups/batch/io.bfq.weight
}

# Four small disks, each with db's rate and the neighbour that hurts most on it, as fio's options in
# $neighbour_options. They are slow, since the emulator pays for each request.

# ssd_up scsi|mq
ssd_up() {
	device_up "$1" ssd dies=2 program=3ms buffer=2MiB
	DB_IOPS=60 neighbour_options=(--rw=randwrite --bs=128k --iodepth=8)
}

cloud_up() {
	device_up mq cloud iops=300 bucket=2s
	DB_IOPS=30 neighbour_options=(--rw=randread --iodepth=32)
}

striped_up() {
	device_up mq array spindles=4 spindle_time=8ms
	DB_IOPS=30 neighbour_options=(--rw=randwrite --iodepth=32)
}

hdd_up() {
	device_up scsi hdd throughput=16MB/s
	DB_IOPS=15 neighbour_options=(--rw=read --bs=256k --iodepth=4)
}
