# shellcheck shell=bash disable=SC2154
# The cases of bench/run in which db waits for commits. Every figure is the application's own.
# shellcheck source=tests/rig/postgres.sh
. tests/rig/postgres.sh
# shellcheck source=tests/rig/etcd.sh
. tests/rig/etcd.sh

# What each run gave, by "none", "iopace" and "hand": db's p99 and commits, and the neighbour's rate.
declare -A tails_us commits rates

compares() { [[ ! ${QUICK-} ]]; }

# note RUN RATE: after one of the functions that leave $tail_us.
note() { tails_us[$1]=$tail_us commits[$1]=${commits_per_s-} rates[$1]=$2; }

tail_ms() { [[ ${tails_us[$1]-} ]] && ms "${tails_us[$1]}" || echo -; }
rate_mb() { [[ ${rates[$1]-} ]] && calc "${rates[$1]} / 1000" || echo -; }

# tail_figure WHAT MOST_MS
tail_figure() { figure "$1; by hand $(tail_ms hand) ms" "$(tail_ms none) ms" "$(tail_ms iopace)" '<=' "$2" ms; }

# rate_figure WHAT LEAST_MB_PER_S
rate_figure() { figure "$1; by hand $(rate_mb hand) MB/s" "$(rate_mb none) MB/s" "$(rate_mb iopace)" '>=' "$2" MB/s; }

# kept_figure WHAT UNIT LEAST_PERCENT: of the neighbour's rate with no control.
kept_figure() {
	compares || { echo "$name: $1: ${rates[iopace]} $2" && return; }
	figure "$1; by hand $(percent "${rates[hand]}" "${rates[none]}")%" "${rates[none]} $2" \
		"$(percent "${rates[iopace]}" "${rates[none]}")" '>=' "$3" %
}

# begin_protection OPTION...
begin_protection() { start_daemon protect /db --device /mnt ${OUT:+--trace /run/trace.csv} "$@"; }

# Leaves its last status document in $status.
end_protection() {
	local stem=${OUT-}/$name-$kernel_name
	status=$(iopace status --json)
	[[ ! ${OUT-} ]] || iopace status >"$stem.status"
	stop_daemon
	[[ ! ${OUT-} ]] || { cp /run/trace.csv "$stem.csv" && cp /run/iopace.log "$stem.log"; }
}

# log_rig_up FILE_SYSTEM: the array, with db's log on it.
log_rig_up() {
	KEEP=1 local_up
	warm dd rm build/guest/commit
	file_system_up "$1" "$disk" 900
	log_up /mnt/log
}

# log_beside RUN overwrite|append DD_OPTION...: from a quiet disk. The rate is all that the disk writes.
log_beside() {
	local from_kb from_ms
	in_background batch copy_file "${@:3}"
	sleep 1
	from_kb=$(written_kb) from_ms=$(now_ms)
	commit_for "${MEASURE:-10}" /mnt/log "$2"
	note "$1" $((($(written_kb) - from_kb) * 1000 / ($(now_ms) - from_ms)))
}

quieten() { end_background && rm -f /mnt/copy && sync; }

# BFQ turns writeback throttling off by itself, but not once iopace has written to that setting.
small_requests_by_hand() {
	hold_depth 4
	echo 16 >"$queue/max_sectors_kb"
	echo 0 >"$queue/wbt_lat_usec"
}

# log_three_ways FILE_SYSTEM overwrite|append LEAST_PER_S MOST_MS [OPTION]: beside a buffered writer.
log_three_ways() {
	local copy=(bs=1M count=96 conv=fsync)
	log_rig_up "$1"
	if compares; then
		log_beside none "$2" "${copy[@]}"
		quieten
	fi

	begin_protection "${5:---latency}" p99=15ms
	log_beside iopace "$2" "${copy[@]}"
	end_protection

	if compares; then
		quieten
		small_requests_by_hand
		log_beside hand "$2" "${copy[@]}"
	fi
	figure "commits; by hand ${commits[hand]--}/s" "${commits[none]--} /s" "${commits[iopace]}" '>=' "$3" /s
	tail_figure 'commit p99' "$4"
	kept_figure 'bytes written' kB/s 85
}

# A log that grows waits for the journal, which on ext4 and btrfs waits for the neighbour's data.
case_commits_ext4_overwrite() { log_three_ways ext4 overwrite 35 20; }
case_commits_ext4_append() { log_three_ways ext4 append 28 200; }
case_commits_xfs_overwrite() { log_three_ways xfs overwrite 35 20; }
case_commits_xfs_append() { log_three_ways xfs append 35 20; }
case_commits_btrfs_overwrite() { log_three_ways btrfs overwrite 28 200; }
case_commits_btrfs_append() { log_three_ways btrfs append 28 200; }
case_commits_sync_goal() { log_three_ways ext4 overwrite 35 20 --sync-latency; }

# The log's writeback is then charged to the neighbour.
neighbour_reads_log() { echo 3 >/proc/sys/vm/drop_caches && within batch cat /mnt/log >/dev/null; }

# A neighbour that the operator has capped once read the log. iopace may not lift that cap, and has
# to own up. By hand, the log is dropped from the page cache.
case_commits_cached() {
	local copy=(bs=64k count=1500 oflag=direct) shown_us
	log_rig_up ext4
	if compares; then
		neighbour_reads_log
		log_beside none overwrite "${copy[@]}"
		quieten
	fi

	neighbour_reads_log
	begin_protection --latency p99=15ms
	iopace limit /batch 3MB/s >/dev/null
	log_beside iopace overwrite "${copy[@]}"
	end_protection

	if compares; then
		quieten
		echo 3 >/proc/sys/vm/drop_caches
		hold_rate rbps=3000000 wbps=3000000
		log_beside hand overwrite "${copy[@]}"
	fi
	shown_us=$(class_field db sync.latency_us.p99 <<<"$status")
	tail_figure 'commit p99' 200
	figure 'commit p99 in status, of that' - "$(percent "$shown_us" "${tails_us[iopace]}")" '>=' 85 %
	figure 'met, or owned up to' - "$(jq --argjson us "${tails_us[iopace]}" '.resources[0] | if $us <= 15000 or
		((.state == "violated" or .state == "unreachable") and (.reason | contains("batch"))) then 1 else 0 end' <<<"$status")" '>=' 1 ''
}

# The same on a disk where iopace itself chooses a rate for the neighbour, which has to give way.
case_commits_cached_paced() {
	local copy=(bs=1M count=96 oflag=direct)
	volume_up
	file_system_up ext4 "$disk" 600
	log_up /mnt/log
	if compares; then
		neighbour_reads_log
		log_beside none overwrite "${copy[@]}"
		quieten
	fi

	neighbour_reads_log
	begin_protection --latency p99=15ms
	log_beside iopace overwrite "${copy[@]}"
	end_protection

	if compares; then
		quieten
		echo 3 >/proc/sys/vm/drop_caches
		hold_rate wbps=14000000
		log_beside hand overwrite "${copy[@]}"
	fi
	harm_figure 15
	kept_figure 'bytes written' kB/s 50
}

# harm_figure GOAL_MS: db's p99 may be no worse than with no control, unless it meets the goal.
harm_figure() {
	local open_us=${tails_us[none]-0}
	tail_figure 'commit p99' "$(ms $((open_us > $1 * 1000 ? open_us : $1 * 1000)))"
}

# press_memory RUN FILE FIO_OPTION...: the neighbour touches pages all over a mapping of four times its
# memory limit. The rate is of those touches.
press_memory() {
	WARMUP=3 MEASURE=${MEASURE:-10} load batch "$2" --ioengine=mmap --direct=0 --size=128m --invalidate=0 \
		--fadvise_hint=0 "${@:3}" &
	local neighbour=$!
	sleep 1
	commit_for 2 /mnt/log overwrite
	commit_for "${MEASURE:-10}" /mnt/log overwrite
	[[ $1 != iopace ]] || end_protection
	wait $neighbour
	note "$1" "$(iops batch)"
}

# pressure_three_ways FILE FIO_OPTION...
pressure_three_ways() {
	# What fio itself reads stays in the page cache, and does not count against the limit.
	fio --version >/dev/null
	echo 32M >"$cgroups/batch/memory.max"
	! compares || press_memory none "$@"
	begin_protection --latency p99=15ms
	press_memory iopace "$@"
	! compares || { small_requests_by_hand && press_memory hand "$@"; }
	tail_figure 'commit p99' 18.75
	kept_figure 'pages touched' /s 50
}

case_memory_thrash() {
	log_rig_up ext4
	dd if=/dev/zero of=/mnt/mapped bs=1M count=128 oflag=direct status=none
	echo 128 >"$queue/read_ahead_kb"
	pressure_three_ways /mnt/mapped --rw=randread --numjobs=8
}

# A file in /dev/shm is swapped as a process's own memory is. Pages of zeroes would not be written.
case_memory_swap() {
	log_rig_up ext4
	fallocate -l 256M /mnt/swap
	chmod 600 /mnt/swap
	mkswap -q /mnt/swap
	swapon /mnt/swap
	echo 32M >"$cgroups/batch/memory.max"
	yes | within batch dd of=/dev/shm/mapped bs=1M count=128 iflag=fullblock status=none || (($? == 141))
	pressure_three_ways /dev/shm/mapped --rw=randwrite --numjobs=16
}

# postgres_three_ways OPTION GOAL MOST_MS LEAST_MB_PER_S HAND_BYTES_PER_S: beside a backup that runs
# throughout. iopace takes over from the limit by hand, so that it starts without a backlog.
postgres_three_ways() {
	local measure_s=${MEASURE:-20}
	database_up ext4
	! compares || { transactions $((measure_s / 2)) && note alone 0; }

	hold_rate "rbps=$5" "wbps=$5"
	in_background batch back_up
	transactions 3
	! compares || { transactions "$measure_s" && note hand "$batch_kb_per_s"; }

	begin_protection "$1" "$2"
	hold_rate rbps=max wbps=max
	transactions 15
	transactions "$measure_s"
	note iopace "$batch_kb_per_s"
	end_protection

	! compares || { transactions $((measure_s / 2)) && note none "$batch_kb_per_s"; }
	tail_figure "p99; alone $(tail_ms alone)" "$3"
	rate_figure backup "$4"
}

case_postgres_cloud() { volume_up; postgres_three_ways --latency p99=10ms 25 12 14000000; }
case_postgres_sync_goal() { volume_up; postgres_three_ways --sync-latency p99=10ms 25 12 14000000; }

case_postgres_ssd() {
	device_up scsi ssd dies=2 program=6ms keep=1
	postgres_three_ways --latency p99=20ms 200 4.5 5000000
}

# etcd_for RUN SECONDS
etcd_for() {
	local before from_kb
	before=$(etcd_scrape) from_kb=$(cgroup_kb batch)
	sleep "$2"
	etcd_syncs "$before"
	note "$1" $((($(cgroup_kb batch) - from_kb) / $2))
}

# `status` covers the last ten seconds, and also has the syncs of etcd's database file.
case_etcd() {
	local measure_s=${MEASURE:-30} own_us shown_us
	volume_up
	layer_up
	etcd_up
	hold_rate wbps=14000000
	in_background batch unpack_layer
	sleep 3
	! compares || etcd_for hand $((measure_s / 2))

	begin_protection --sync-latency p99=10ms
	hold_rate wbps=max
	sleep 15
	etcd_for iopace "$measure_s"
	etcd_for last 10
	end_protection
	own_us=$mean_us shown_us=$(class_field db sync.latency_us.mean <<<"$status")

	! compares || etcd_for none $((measure_s / 2))
	tail_figure 'wal_fsync p99' 10
	rate_figure unpacking 10
	figure "status, off its mean of $(ms "$own_us") ms" - \
		"$(percent $((shown_us > own_us ? shown_us - own_us : own_us - shown_us)) "$own_us")" '<=' 15 %
}
