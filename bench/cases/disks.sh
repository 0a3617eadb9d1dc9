# shellcheck shell=bash
# The cases of bench/run on lifelike disks. Every figure is fio's.
# shellcheck source=tests/rig/disks.sh
. tests/rig/disks.sh

# An episode takes a few lines, and a steady run has one episode.
steady_log_lines=12

mb_per_second() { calc "$(kb_per_second "$1") / 1000"; }

# three_ways GOAL_MS BOUND_MS KEPT MB/s|IO/s BY_HAND...: no control, iopace with its defaults, and the
# best fixed setting, which the last arguments make. That one comes last, since it is not undone.
# A fixed setting has nothing to learn and does not drift, so its run is shorter.
three_ways() {
	local rate=iops measure_s=${MEASURE:-300} fixed_s open_ms open_rate held_ms held_rate lines
	[[ $4 == IO/s ]] || rate=mb_per_second
	fixed_s=$((measure_s < 60 ? measure_s : 60))

	WARMUP=5 MEASURE=$((fixed_s / 2)) contend "$disk" "$disk" "${neighbour_options[@]}"
	open_ms=$(ms "$(p99_us db)") open_rate=$($rate batch)

	# A buffer drains and a bucket refills.
	sleep 3
	protect "p99=$1ms"
	WARMUP=15 MEASURE=$measure_s contend "$disk" "$disk" "${neighbour_options[@]}"
	lines=$(grep -c . /run/iopace.log)
	stop_daemon
	held_ms=$(ms "$(p99_us db)") held_rate=$($rate batch)

	"${@:5}"
	WARMUP=5 MEASURE=$fixed_s contend "$disk" "$disk" "${neighbour_options[@]}"
	figure "db p99; by hand $(ms "$(p99_us db)") ms" "$open_ms ms" "$held_ms" '<=' "$2" ms
	figure "batch; by hand $($rate batch) $4" "$open_rate $4" "$held_rate" '>=' "$3" "$4"
	figure 'lines of log' - "$lines" '<=' $steady_log_lines ''
}

case_disk_ssd() { ssd_up mq && three_ways 6 6 8 MB/s hold_rate wbps=9000000; }
case_disk_ssd_scsi() { ssd_up scsi && three_ways 6 6.6 7.5 MB/s hold_rate wbps=9000000; }
case_disk_cloud() { cloud_up && three_ways 4 4 230 IO/s hold_rate riops=250; }
case_disk_array() { striped_up && three_ways 50 50 370 IO/s hold_depth 4; }
case_disk_hdd() { hdd_up && three_ways 50 50 9.5 MB/s hold_depth 1; }
