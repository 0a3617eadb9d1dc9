# shellcheck shell=bash
# The cases of bench/run on the local rig. Every figure is fio's.
# shellcheck source=tests/rig/local.sh
. tests/rig/local.sh

db_file=$disk
batch_file=$disk

# versus GATE STATISTIC GOAL_MS BOUND_MS KEPT_PERCENT [HOG_OPTION...]: without iopace, then with it.
versus() {
	local latency=${2}_us before_us before_kb before_iops
	contend "$db_file" "$batch_file" "${@:6}"
	before_us=$($latency db) before_kb=$(kb_per_second batch) before_iops=$(iops batch)
	protect "$2=$3ms" --gate "$1"
	contend "$db_file" "$batch_file" "${@:6}"
	stop_daemon
	figure "db $2, goal $3 ms, $1" "$(ms "$before_us") ms" "$(ms "$($latency db)")" '<=' "$4" ms
	if ((before_kb > 8 * before_iops)); then
		figure 'batch throughput' "$(ms "$before_kb") MB/s" \
			"$(percent "$(kb_per_second batch)" "$before_kb")" '>=' "$5" %
	else
		figure 'batch throughput' "$before_iops IO/s" "$(percent "$(iops batch)" "$before_iops")" '>=' "$5" %
	fi
}

case_depth_writes() { local_up && versus depth p99 5 5 93; }
case_depth_reads() { local_up && versus depth p99 5 5 93 --rw=randread; }
case_pace() { local_up && versus pace p99 5 5 80; }
case_cap() { local_up && versus cap mean 5 5.5 35; }
case_large_writes() { local_up && versus auto p99 10 10 85 --rw=write --bs=1M --iodepth=4; }

# The writer dirties pages as fast as the kernel lets it, so its rate is the rate of writeback once
# the page cache's allowance, kept small here, is full.
case_buffered_writer() {
	KEEP=1 local_up
	ext4_up
	echo $((64 << 20)) >/proc/sys/vm/dirty_bytes
	db_file=/mnt/db batch_file=/mnt/batch
	versus auto p99 10 10 85 --rw=write --bs=1M --ioengine=psync --iodepth=1 --direct=0 --size=512M \
		--invalidate=0
}

# At 100 IO/s db alone would take a fifth of the slow array, so its rate scales with the array. The
# run is long enough for a p99.
case_slow_array() { local_up 4 16000 && DB_IOPS=12 MEASURE=80 versus depth p99 40 40 93; }
case_fast_array() { local_up 4 500 && versus depth p99 1.25 1.25 93; }
case_fast_array_busy_db() { local_up 4 500 && DB_IOPS=400 versus depth p99 1.25 1.25 93; }

# recovery_s GOAL_MS DB_FILE BATCH_FILE [SEED]: the time from the neighbour's first I/O until db's next
# 100 reads have at most one over the goal.
recovery_s() {
	victim "$2" --write_lat_log=/run/db --log_unix_epoch=1 --ramp_time=0 --runtime=5 --randseed="${4:-1}" &
	local db=$!

	# fio empties its queue whenever a log has to grow, and then sends all of it at once.
	(hog "$3" --write_lat_log=/run/batch --log_unix_epoch=1 --log_entries=16384 --ramp_time=0 \
		--startdelay=2 --runtime=3)
	wait "$db"
	awk -F, -v goal_ms="$1" -v start="$(head -1 /run/batch_lat.1.log | cut -d, -f1)" '
		$1 >= start { at[++n] = $1; over[n] = $2 > goal_ms * 1e6; total += over[n] }
		END {
			for (i = 1; i <= n && !over[i]; i++);
			for (; i + 99 <= n; i++) {
				slow = 0
				for (j = i; j < i + 100; j++) slow += over[j]
				if (slow <= 1) { printf "%.2f", (at[i] - start) / 1000; exit }
			}
			printf "%.2f", total ? 99 : 0
		}' /run/db_lat.1.log
}

# recoveries GATE GOAL_MS DB_FILE BATCH_FILE COMMAND...: five starts, each with a daemon that the command starts.
recoveries() {
	local before seed times=()
	before=$(recovery_s "${@:2:3}")
	for seed in 1 2 3 4 5; do
		"${@:5}" "p99=$2ms" --gate "$1"
		times+=("$(recovery_s "${@:2:3}" $seed)")
		stop_daemon
	done
	mapfile -t times < <(printf '%s\n' "${times[@]}" | sort -g)
	figure "goal holds again, $1, median" "${before/99.00/never}" "${times[2]}" '<=' 0.3 s
	figure "goal holds again, $1, worst" "${before/99.00/never}" "${times[4]}" '<=' 0.3 s
}

case_neighbour_starts() {
	local_up
	recoveries depth 5 $disk $disk protect
	recoveries pace 5 $disk $disk protect
}

# The neighbour's rate from 2 to 4 s after db's last read.
iops_after_db() {
	hog $disk --write_iops_log=/run/batch --log_unix_epoch=1 --ramp_time=0 --runtime=11 &
	(victim $disk --write_lat_log=/run/db --log_unix_epoch=1 --ramp_time=0 --runtime=5)
	wait $!
	awk -F, -v end="$(tail -1 /run/db_lat.1.log | cut -d, -f1)" \
		'$1 >= end + 2000 && $1 < end + 4000 { n++ } END { print int(n / 2) }' /run/batch_iops.1.log
}

case_db_goes_idle() {
	local gate before
	local_up
	before=$(iops_after_db)
	for gate in depth pace cap; do
		protect p99=5ms --gate $gate
		figure "batch 2 s later, $gate" "$before IO/s" "$(percent "$(iops_after_db)" "$before")" '>=' 97 %
		stop_daemon
	done
}

# status is asked as fio ends, so that both cover the same ten seconds.
case_status_accuracy() {
	local gate statistic
	local_up
	for gate in observe depth; do
		protect p99=5ms --gate $gate
		contend $disk $disk
		iopace status --json >/run/status.json
		stop_daemon
		for statistic in mean p99; do
			figure "status against fio, $statistic, $gate" - "$(calc "$(class_field db latency_us.$statistic \
				</run/status.json) / $(${statistic}_us db) - 1 | fabs * 100")" '<=' 10 %
		done
	done
}
