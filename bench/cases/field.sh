# shellcheck shell=bash
# The cases of bench/run in which control is easily worse than none: slow spells, goals out of
# reach, crowds, and I/O that the kernel sends on a neighbour's behalf.
# shellcheck source=tests/rig/field.sh
. tests/rig/field.sh

p99_of() { ms "$(p99_us "$1")"; }
resource_field() { iopace status --json | jq -r ".resources[0].$1"; }

# no_worse WHAT GOAL_MS UNCONTROLLED_MS MEASURED_MS: within the goal, or a fifth of no control.
no_worse() { figure "$1" "$3 ms" "$4" '<=' "$(calc "[$2, 1.2 * $3] | max")" ms; }

# not_squeezed WHAT UNCONTROLLED_IOPS MEASURED_IOPS: a short experiment may cost a tenth.
not_squeezed() { figure "$1" "$2 IO/s" "$(percent "$3" "$2")" '>=' 90 %; }

# run_classes GATE: starts the daemon on $disk, with the classes on standard input.
run_classes() {
	{ printf '[resource disk]\ndevice = %s\ngate = %s\n' "$disk" "$1" && cat; } >/run/field.conf
	start_daemon run -c /run/field.conf
}

# after_hiccup NEIGHBOUR: the goal is easily met, but for one second that is nobody's fault.
after_hiccup() {
	local gate before_ms before_iops
	local_up 8 2000
	WARMUP=0 MEASURE=${MEASURE:-45} DB_IOPS=50
	beside_db "$disk" "$1" hiccup
	before_ms=$(p99_of db) before_iops=$(iops batch)
	for gate in pace depth; do
		protect p99=5ms --gate $gate
		beside_db "$disk" "$1" hiccup
		stop_daemon
		no_worse "db p99, $gate" 5 "$before_ms" "$(p99_of db)"
		not_squeezed "batch throughput, $gate" "$before_iops" "$(iops batch)"
	done
}

case_field_hiccup() { after_hiccup light_hog; }
case_field_hiccup_job() { after_hiccup late_job; }

# These two end before the loads do.
note_verdict() { seconds_until_logged unreachable $((MEASURE - 2)) >/run/verdict_s; }

note_opening() {
	sleep $((MEASURE - 2))
	resource_field opening >/run/opening
}

# The disk is nearly idle, and the goal is below its service time.
case_field_goal_too_low() {
	local before_ms before_iops
	local_up
	wide_up
	WARMUP=0 MEASURE=${MEASURE:-60} DB_IOPS=50
	beside_db "$disk" light_hog
	before_ms=$(p99_of db) before_iops=$(iops batch)
	protect p99=1.5ms
	beside_db "$disk" light_hog note_verdict note_opening
	stop_daemon
	no_worse 'db p99' 1.5 "$before_ms" "$(p99_of db)"
	not_squeezed 'batch throughput' "$before_iops" "$(iops batch)"
	figure 'unreachable after' - "$(</run/verdict_s)" '<=' 10 s
	figure 'opening at the end; 0 is open' - "$(</run/opening)" '<=' 0 ''
}

rival_readers() {
	load db2 "$disk" --rw=randread --ioengine=psync --numjobs=16 &
	(load db "$disk" --rw=randread --ioengine=psync --numjobs=16 --randseed=5)
	wait $!
}

# Two classes with goals overload the disk, and there is nobody else to slow.
case_field_two_goals() {
	local gate class
	local -A before_ms
	local_up 4 16000
	mkdir $cgroups/db2
	WARMUP=1 MEASURE=5 rival_readers
	before_ms=([db]=$(p99_of db) [db2]=$(p99_of db2))
	for gate in auto pace cap; do
		run_classes $gate < <(printf '[class %s]\ncgroup = /%s\nlatency = p99=40ms\n' db db db2 db2)
		WARMUP=10 MEASURE=${MEASURE:-20} rival_readers
		stop_daemon
		for class in db db2; do
			no_worse "$class p99, $gate" 40 "${before_ms[$class]}" "$(p99_of $class)"
		done
	done
}

crowd_size=50

# A disk of 250 IO/s, and a crowd of cgroups that each keep one read in flight until the case ends.
readers_up() {
	local i
	local_up 4 16000
	warm dd
	DB_IOPS=20
	for ((i = 1; i <= crowd_size; i++)); do
		mkdir $cgroups/n$i
		(
			echo $BASHPID >$cgroups/n$i/cgroup.procs
			exec dd if="$disk" of=/dev/null bs=4k skip=$((i * 100000)) iflag=direct status=none
		) &
	done
}

# disk_total COLUMNS: a sum of columns of the disk's statistics.
disk_total() { awk "{ print $1 }" "$queue/../stat"; }

# db_and_disk FILE [FIO_OPTION...]: runs db, and leaves what $disk did meanwhile in $disk_iops and
# $disk_mb_per_second.
# shellcheck disable=SC2016 # the columns are awk's
db_and_disk() {
	local ios sectors start_ms elapsed_ms
	ios=$(disk_total '$1 + $5') sectors=$(disk_total '$3 + $7') start_ms=$(now_ms)
	(victim "$@")
	elapsed_ms=$(($(now_ms) - start_ms))
	disk_iops=$((($(disk_total '$1 + $5') - ios) * 1000 / elapsed_ms))
	disk_mb_per_second=$(calc "($(disk_total '$3 + $7') - $sectors) * 0.512 / $elapsed_ms")
}

# among_readers COMMAND...: without iopace, then with the daemon that the command starts. The goal
# leaves room for a queue as long as the service time, so the disk need not be half idle.
among_readers() {
	local before_ms before_iops
	readers_up
	WARMUP=1 MEASURE=10 db_and_disk "$disk"
	before_ms=$(p99_of db) before_iops=$disk_iops
	"$@"
	WARMUP=10 MEASURE=${MEASURE:-60} db_and_disk "$disk"
	stop_daemon
	figure 'db p99' "$before_ms ms" "$(p99_of db)" '<=' 40 ms
	figure "the disk's throughput" "$before_iops IO/s" "$(percent "$disk_iops" "$before_iops")" '>=' 60 %
}

# class_for_each_reader [LINE]: with that line in each.
class_for_each_reader() {
	local i
	run_classes auto < <(
		printf '[class db]\ncgroup = /db\nlatency = p99=40ms\n'
		for ((i = 1; i <= crowd_size; i++)); do printf '[class n%s]\ncgroup = /n%s\n%s\n' $i $i "${1-}"; done
	)
}

case_field_many_cgroups() { among_readers protect p99=40ms --gate pace; }

# The default minimums add up to twice the capacity, and must yield. Ones that were set must not.
case_field_many_classes() {
	among_readers class_for_each_reader
	class_for_each_reader 'min = 10iops'
	(WARMUP=0 MEASURE=15 victim "$disk")
	figure 'a min that was set is named' - "$(resource_field reason | grep -Ecw 'min|minimums?')" '>=' 1 ''
	stop_daemon
}

# A goal of 24 ms is three service times of the slow array exactly, and fio rounds, so it gets a tenth
# more.
near_24_us=26400

scrub_again_and_again() {
	echo $BASHPID >$cgroups/batch/cgroup.procs
	until [[ -e /run/stop ]]; do btrfs scrub start -B /mnt >/dev/null || true; done
}

beside_scrub() {
	scrub_again_and_again &
	db_and_disk /mnt/db
	touch /run/stop

	# Between two scrubs there is none to cancel.
	btrfs scrub cancel /mnt &>/dev/null || true
	wait $!
	rm /run/stop
}

# A scrub sends a backlog of a second at once.
case_field_btrfs_scrub() {
	local gate before_ms before_rate
	PATH=$PATH:$GUEST/../btrfs/bin:$GUEST/../btrfs/sbin
	LD_LIBRARY_PATH+=:$GUEST/../btrfs/lib/x86_64-linux-gnu
	KEEP=1 local_up 4 8000
	warm btrfs
	checksums_up
	modprobe btrfs
	mkfs.btrfs -q -K -m single -b 2G "$disk" >/dev/null
	mount -o noatime "$disk" /mnt
	dd if=/dev/zero of=/mnt/db bs=1M count=4 oflag=direct status=none
	dd if=/dev/zero of=/mnt/archive bs=1M count=40 oflag=direct status=none
	sync -f /mnt
	DB_IOPS=30
	WARMUP=1 MEASURE=8 beside_scrub
	before_ms=$(p99_of db) before_rate=$disk_mb_per_second
	for gate in auto pace; do
		start_daemon protect /db --device /mnt --latency p99=24ms --gate $gate
		WARMUP=4 MEASURE=${MEASURE:-30} beside_scrub
		stop_daemon
		figure "db p99, $gate" "$before_ms ms" "$(p99_of db)" '<=' "$(ms $near_24_us)" ms
		figure "the disk's throughput, $gate" "$before_rate MB/s" \
			"$(percent "$disk_mb_per_second" "$before_rate")" '>=' 50 %
	done
}

# map_device NAME TABLE: leaves its node in $mapped.
map_device() {
	dmsetup create "$1" --noudevsync --table "$2"
	mapped=/dev/$(dmsetup info -c --noheadings -o blkdevname "$1")
}

# thin_volume NAME: a new one of 1 GiB, at $mapped.
thin_volume() {
	dmsetup message pool 0 "create_thin $((++thin_count))"
	map_device "$1" "0 2097152 thin $thin_pool $thin_count"
}

# A pool whose chunks of 64 KiB are zeroed when first used, as LVM's are, with db's volume in it.
thin_pool_up() {
	local metadata
	KEEP=1 local_up 4 8000
	modprobe -a dm_mod dm_thin_pool
	map_device metadata "0 32768 linear $disk 2048"
	metadata=$mapped
	map_device data "0 4194304 linear $disk 65536"
	map_device pool "0 4194304 thin-pool $metadata $mapped 128 0"
	thin_pool=$mapped thin_count=0
	thin_volume guest
	guest_volume=$mapped DB_IOPS=30
	dd if=/dev/zero of="$guest_volume" bs=1M count=4 oflag=direct status=none
}

protect_guest() { start_daemon protect /db --device "$guest_volume" --latency p99=24ms --gate "$1"; }

# sparse_restore [COMMAND...]: small writes, most of them to a chunk that is not there yet. The
# command runs as db ends.
sparse_restore() {
	thin_volume restored
	hog "$mapped" --rw=write:60k --iodepth=16 --size=1G &
	(victim "$guest_volume" --size=4M)
	"$@"
	wait $!
	dmsetup remove --noudevsync --retry restored
}

note_reason() { resource_field reason >/run/reason; }

# The pool zeroes each new chunk in the kernel's own name. Either the goal holds, or status says that
# the kernel's I/O is the cause, and then nobody is squeezed.
case_field_thin_restore() {
	local gate before_ms before_iops
	thin_pool_up
	WARMUP=2 MEASURE=10 sparse_restore
	before_ms=$(p99_of db) before_iops=$(iops batch)
	for gate in auto pace; do
		protect_guest $gate
		WARMUP=6 MEASURE=${MEASURE:-30} sparse_restore note_reason
		stop_daemon
		if (($(p99_us db) > near_24_us)) && grep -Eqw 'thin|kernel|root' /run/reason; then
			no_worse "db p99, $gate; cause named" 24 "$before_ms" "$(p99_of db)"
			not_squeezed "restore, $gate" "$before_iops" "$(iops batch)"
		else
			figure "db p99, $gate; restore at $(percent "$(iops batch)" "$before_iops")%" \
				"$before_ms ms" "$(p99_of db)" '<=' "$(ms $near_24_us)" ms
		fi
	done
}

buffered_restore() {
	thin_volume restored
	(
		echo $BASHPID >$cgroups/batch/cgroup.procs
		exec dd if=/dev/zero of="$mapped" bs=64k count=16000 status=none
	) &
	db_and_disk "$guest_volume" --size=4M
	kill $!
	wait $! || true
	dmsetup remove --noudevsync --retry restored
}

# The kernel's writeback throttling protects db already, and a gate must not lose that.
case_field_thin_buffered() {
	local before_ms before_rate
	thin_pool_up
	echo $((24 << 20)) >/proc/sys/vm/dirty_bytes
	WARMUP=5 MEASURE=${MEASURE:-30}
	buffered_restore
	before_ms=$(p99_of db) before_rate=$disk_mb_per_second
	protect_guest auto
	buffered_restore
	stop_daemon
	no_worse 'db p99' 24 "$before_ms" "$(p99_of db)"
	figure "the disk's throughput" "$before_rate MB/s" "$(percent "$disk_mb_per_second" "$before_rate")" '>=' 80 %
}
