# shellcheck shell=bash
# The cases of bench/run on network storage. Every latency and rate is fio's.
# shellcheck source=tests/rig/network.sh
. tests/rig/network.sh

# What every case must show of the network, since the rig came up.
harm() {
	figure 'packets dropped' - "$dropped" '<=' 0 ''
	figure 'timeouts logged' - "$(timeouts)" '<=' 0 ''
	figure 'segments retransmitted' - "$(jq -n "1e5 * $(tcp_count RetransSegs) / $(tcp_count OutSegs) | round / 1000")" '<=' 0.1 %
}

# The qdisc's counter goes with the daemon.
dropped=0
stop_serving() {
	dropped=$((dropped + $(dropped_packets)))
	stop_daemon
}

# served DB_FILE BATCH_FILE GOAL_MS BOUND_MS KEPT_PERCENT [HOG_OPTION...]
served() {
	local before_us before_iops
	contend "$1" "$2" "${@:6}"
	before_us=$(p99_us db) before_iops=$(iops batch)
	serve protect "${nets[0]}.2" --device "$array" --latency "p99=$3ms"
	[[ $1 != /mnt/* ]] || echo 1 >/proc/sys/vm/drop_caches
	contend "$1" "$2" "${@:6}"
	stop_serving
	figure "db p99, goal $3 ms, packets" "$(ms "$before_us") ms" "$(ms "$(p99_us db)")" '<=' "$4" ms
	figure 'batch throughput' "$before_iops IO/s" "$(percent "$(iops batch)" "$before_iops")" '>=' "$5" %
	harm
}

case_iscsi_writes() { array_up && iscsi_up && served /dev/sda /dev/sdb 6 6.6 85; }
case_iscsi_reads() { array_up && iscsi_up && served /dev/sda /dev/sdb 6 6.6 85 --rw=randread; }

case_iscsi_starts() {
	array_up
	iscsi_up
	recoveries packets 5 /dev/sda /dev/sdb serve protect "${nets[0]}.2" --device "$array" --latency
}

nvme_rig() { array_up && network_up && volumes_up 2 && nvme_up; }
case_nvme_writes() { nvme_rig && served /dev/nvme0n1 /dev/nvme1n1 8 8.8 75; }
case_nvme_reads() { nvme_rig && served /dev/nvme0n1 /dev/nvme1n1 8 8.8 75 --rw=randread; }

# The files are large enough that few reads find their page in the server's cache.
nfs_rig() { KEEP=1 array_up && network_up && volumes_up 1 && FILE_MB=400 nfs_up; }
case_nfs_writes() { nfs_rig && served /mnt/0/db /mnt/1/batch 8 8.8 75; }
case_nfs_reads() { nfs_rig && served /mnt/0/db /mnt/1/batch 8 8.8 75 --rw=randread; }

# Three rounds of 12 writers, 5 s apart, beside the reader. Leaves the reader's worst mean from 2 s
# into a round in $worst_ms, and the writers' rate in $written_kb.
thesis_rounds() {
	local round starts=() reader
	load db /dev/sda --rw=randread --ioengine=psync --bs=8k --rate=256k --ramp_time=0 --runtime=42 \
		--write_lat_log=/run/db --log_unix_epoch=1 &
	reader=$!
	written_kb=0
	for round in 1 2 3; do
		sleep $((round == 1 ? 1 : 5))
		(load batch /dev/sdb --rw=write --ioengine=psync --bs=64k --numjobs=12 --offset_increment=64M \
			--size=64M --ramp_time=0 --runtime=10 --write_lat_log=/run/batch --log_unix_epoch=1)
		starts+=("$(head -1 /run/batch_lat.1.log | cut -d, -f1)")
		written_kb=$((written_kb + $(kb_per_second batch) / 3))
	done
	wait "$reader"
	worst_ms=$(for round in "${starts[@]}"; do
		awk -F, -v start="$round" '$1 >= start + 2000 && $1 < start + 10000 { sum += $2; n++ }
			END { printf "%.2f\n", sum / n / 1e6 }' /run/db_lat.1.log
	done | sort -n | tail -1)
}

# thesis GOAL_MS:KEPT_PERCENT... [-- AUTO_OPTION...]
thesis() {
	local goals=() before_ms before_kb each goal
	while [[ ${1-} == *:* ]]; do goals+=("$1") && shift; done
	array_up 4 4000
	iscsi_up
	thesis_rounds
	before_ms=$worst_ms before_kb=$written_kb
	for each in "${goals[@]}"; do
		goal=${each%:*}
		serve auto --latency "mean=${goal}ms" "${@:2}"
		thesis_rounds
		stop_serving
		figure "reader's mean, goal $goal ms" "$before_ms ms" "$worst_ms" '<=' "$(calc "$goal * 1.1")" ms
		figure "writers' throughput" "$(ms "$before_kb") MB/s" "$(percent "$written_kb" "$before_kb")" '>=' "${each#*:}" %
	done
	harm
}

case_thesis() { thesis 20:85 15:75 10:0; }
case_thesis_pid() { thesis 20:85 15:75 10:0 -- --gate delay --controller pid; }

# The writers are the thesis's. Each step of delay must lower their throughput.
case_limit_delays() {
	local delay last rate
	array_up 16 1000
	iscsi_up
	serve protect "${nets[0]}.2" --device "$array" --latency 1s
	for delay in 0 4 8 12 16 20; do
		iopace limit "${nets[1]}.2" ${delay}ms
		(WARMUP=1 MEASURE=3 hog /dev/sdb --rw=write --ioengine=psync --iodepth=1 --bs=64k --numjobs=12)
		rate=$(iops batch)
		((delay == 0)) || figure "throughput at $delay ms" "${last-} IO/s" "$rate" '<=' "$((last * 95 / 100))" IO/s
		last=$rate
	done
	stop_serving
	harm
}

case_limit_rates() {
	local each rate rw size expected measured
	array_up
	iscsi_up
	serve protect "${nets[0]}.2" --device "$array" --latency 1s
	for each in 50iops:randwrite:4k:50 200iops:randread:4k:200 1000iops:randwrite:4k:1000 1600iops:randread:4k:1600 \
		2MB/s:randwrite:4k:2000 2MB/s:randread:4k:2000 10MB/s:write:128k:10000 10MB/s:read:128k:10000; do
		IFS=: read -r rate rw size expected <<<"$each"
		iopace limit "${nets[1]}.2" "$rate"
		hog_rate "$rw" "$size" "$rate"
		measured=$(</run/rate)
		figure "error at $rate, $rw" - "$(calc "$measured / $expected - 1 | fabs * 100")" '<=' 5 %
	done
	stop_serving
	harm
}

# hog_rate RW SIZE RATE: leaves the steady rate in /run/rate, in IO/s or kB/s as RATE is. fio's own
# figure counts the time in which its queue fills and drains.
hog_rate() {
	(hog /dev/sdb --rw="$1" --bs="$2" --ramp_time=0 --runtime=9 --write_iops_log=/run/batch)
	awk -F, -v in_bytes="${3%%*iops}" '$1 >= 3000 && $1 < 9000 { sum += in_bytes ? $4 / 1000 : 1 }
		END { print sum / 6 }' /run/batch_iops.1.log >/run/rate
}

case_network_idle() {
	local rw before
	array_up
	iscsi_up
	for rw in randread randwrite; do
		(hog /dev/sdb --rw=$rw)
		before=$(iops batch)
		serve protect "${nets[0]}.2" --device "$array" --latency p99=6ms
		(hog /dev/sdb --rw=$rw)
		stop_serving
		figure "attached, $rw" "$before IO/s" "$(percent "$(iops batch)" "$before")" '>=' 99 %
	done
	harm
}
