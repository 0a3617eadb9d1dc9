# shellcheck shell=bash disable=SC2034
# File systems, and a log that commits on them, on top of tests/rig/disks.sh.
# shellcheck source=tests/rig/disks.sh
. tests/rig/disks.sh

# within CGROUP COMMAND...
within() (echo $BASHPID >"$cgroups/$1/cgroup.procs" && "${@:2}")

# A cloud volume that keeps its data.
volume_up() { device_up mq cloud throughput=20MB/s keep=1; }

# file_system_up ext4|xfs|btrfs DEVICE MIB [FOLDER]: makes it, and mounts it at /mnt or FOLDER. The
# device must keep its data.
file_system_up() {
	local programs=$GUEST/../$1
	local libraries=$programs/lib/x86_64-linux-gnu:$programs/usr/lib/x86_64-linux-gnu
	case $1 in
	ext4)
		mkfs.ext4 -qF -b 4096 -E lazy_itable_init=0,lazy_journal_init=1,nodiscard -N 4096 "$2" "$3M"
		;;
	xfs)
		checksums_up
		modprobe xfs

		# mkfs.xfs makes one below 300 MiB, whose log is quick to clear, only for a test suite.
		TEST_DIR=1 TEST_DEV=1 QA_CHECK_FS=1 LD_LIBRARY_PATH=$libraries \
			"$programs/sbin/mkfs.xfs" -qfK -d "size=$3m" "$2"
		;;
	btrfs)
		checksums_up
		modprobe btrfs
		LD_LIBRARY_PATH=$libraries "$programs/sbin/mkfs.btrfs" -qfK -b "$3M" "$2" >/dev/null
		;;
	esac || return
	mkdir -p "${4:-/mnt}"
	mount -t "$1" "$2" "${4:-/mnt}"
}

# log_up FILE: a log to overwrite, of which nothing is in the page cache.
log_up() { dd if=/dev/zero of="$1" bs=1M count=1 oflag=direct conv=fsync status=none; }

# commit_for SECONDS FILE overwrite|append: db calls fdatasync, with pauses of 20 ms. Leaves
# $commits_per_s, $median_us and $tail_us, which is the p99.
commit_for() {
	local times
	times=$(within db build/guest/commit "$2" fdatasync "$3" "$1" $(($1 * 50 + 1)) 20000) || return
	read -r _ commits_per_s _ median_us tail_us _ <<<"$times"
}

# in_background CGROUP COMMAND...: again and again, until end_background.
in_background() {
	{ echo $BASHPID >"$cgroups/$1/cgroup.procs" && forever "${@:2}"; } &
	disown
	background_cgroup=$1
}

forever() { while :; do "$@"; done; }

end_background() {
	echo 1 >"$cgroups/$background_cgroup/cgroup.kill"
	eventually 120 grep -q 'populated 0' "$cgroups/$background_cgroup/cgroup.events"
}

# copy_file DD_OPTION...: the commonest neighbour. It fills the page cache, and then waits for it.
copy_file() { dd if=/dev/zero of=/mnt/copy "$@" status=none && rm /mnt/copy; }

written_kb() { awk '{ print int($7 * 0.512) }' "$queue/../stat"; }

# cgroup_kb CGROUP: what it has read and written on $disk.
cgroup_kb() {
	awk -F '[ =]' -v disk="$(<"$queue/../dev")" '$1 == disk { kb = ($3 + $5) / 1000 } END { printf "%d", kb }' \
		"$cgroups/$1/io.stat"
}
