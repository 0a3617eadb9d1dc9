# shellcheck shell=bash
# The cases of bench/run for bands, learning and the controllers. Rates and latencies are fio's,
# unless a case says otherwise.
# shellcheck source=tests/rig/postgres.sh
. tests/rig/postgres.sh

# The array's capacity is its number of spindles, which can be lowered to 4 and raised again.
set_spindles() { echo "$1" >/sys/block/nullb0/queue/nr_requests; }

# band_table RESOURCE_LINE CLASS_LINE: Triage's bands, with two classes that want all they can get.
band_table() {
	mkdir -p $cgroups/{w1,w2}
	cat >/run/bands.conf <<-CONF
		[resource array]
		device = $disk
		$1
		[class w1]
		cgroup = /w1
		$2
		[class w2]
		cgroup = /w2
		$2
		[band 0]
		up_to = 100iops
		share = w1 50%, w2 50%
		[band 1]
		up_to = 400iops
		share = w1 100%
		[band 2]
		up_to = 900iops
		share = w2 100%
	CONF
	start_daemon run -c /run/bands.conf --trace /run/bands.csv
	BATCH=w1 hog $disk --rw=randread --iodepth=32 &
	(BATCH=w2 hog $disk --rw=randread --iodepth=32)
	wait $!
	stop_daemon
}

# share_error CLASS EXPECTED_IOPS TOTAL
share_error() {
	figure "$1 $(iops "$1") IO/s for $2, $3" - "$(calc "$(iops "$1") / $2 - 1 | fabs * 100")" '<=' 5 %
}

case_bands_max() {
	local total
	local_up
	for total in 500 700; do
		band_table "max = ${total}iops" ''
		share_error w1 350 "max $total"
		share_error w2 $((total - 350)) "max $total"
	done
}

# No max: the goals close the gate, and the total is what the array then delivers.
case_bands_goal() {
	local spindles total
	local_up 7 10000
	for spindles in 5 7; do
		set_spindles $spindles
		band_table '' 'latency = mean=20ms'
		total=$(($(iops w1) + $(iops w2)))
		figure "total, array of ${spindles}00 IO/s" - $total '>=' $((spindles * 95)) IO/s
		share_error w1 350 "total $total"
		share_error w2 $((total - 350)) "total $total"
	done
}

# The array serves 2,000 IO/s with 8 spindles, and 1,000 with 4, for this long each.
phase_s=6
phases=(8 4 8)
changing_goal_ms=12

# Logs each of db's and batch's I/Os, and leaves the start of each phase in $changes, in ms.
changing_array() {
	local spindles pids=()
	changes=()
	victim $disk --write_lat_log=/run/db --log_unix_epoch=1 --ramp_time=0 --runtime=$((${#phases[@]} * phase_s + 3)) &
	pids+=($!)
	sleep 2
	hog $disk --write_lat_log=/run/batch --log_unix_epoch=1 --ramp_time=0 --runtime=$((${#phases[@]} * phase_s + 1)) &
	pids+=($!)
	for spindles in "${phases[@]}"; do
		set_spindles "$spindles"
		changes+=("$(now_ms)")
		sleep $phase_s
	done
	wait "${pids[@]}"
	changes[0]=$(head -1 /run/batch_lat.1.log | cut -d, -f1)
}

# The first phase starts with batch's first I/O, which takes fio up to a second.
judged_s=$((phase_s - 1))

# in_phase PHASE LOG...: the phase's I/Os, as ms since its start and latency in ms.
in_phase() {
	local log
	for log in "${@:2}"; do
		awk -F, -v start="${changes[$1]}" -v length_ms=$((judged_s * 1000)) \
			'$1 >= start && $1 < start + length_ms { print $1 - start, $2 / 1e6 }' "/run/${log}_lat.1.log"
	done
}

phase_iops() { echo $(($(in_phase "$1" db batch | wc -l) / judged_s)); }

# The time from which at most 1% are over the goal, both of db's next 100 reads and of all that follow.
goal_back_s() {
	in_phase "$1" db | awk -v goal=$changing_goal_ms -v never=$judged_s '
		{ at[NR] = $1; over[NR] = $2 > goal }
		END {
			for (i = NR; i; i--) left[i] = left[i + 1] + over[i]
			for (i = 1; i + 99 <= NR && (left[i] - left[i + 100] > 1 || 100 * left[i] > NR - i + 1); i++);
			printf "%.2f", (i + 99 <= NR ? at[i] / 1000 : never)
		}'
}

# rate_back_s PHASE IOPS: the time after which the two get 90% of that rate in every second.
rate_back_s() {
	in_phase "$1" db batch | awk -v least="$2" -v last=$((judged_s * 10 - 10)) '
		{ for (i = 0; i < 10; i++) ios[int($1 / 100) - i]++ }
		END {
			for (i = 0; i <= last; i++) if (ios[i] < 0.9 * least) back = i + 1
			printf "%.1f", back / 10
		}'
}

each_phase() {
	local phase
	for phase in "${!phases[@]}"; do "$1" "$phase" && echo; done | grep .
}

summed() { awk '{ sum += $1 } END { print sum }'; }

# The tenths of a second in which a read was over the goal.
over_goal_s() {
	in_phase "$1" db | awk -v goal=$changing_goal_ms '$2 > goal && !seen[int($1 / 100)]++ { n++ } END { print n / 10 }'
}

settled_s() { jq -n "[$(goal_back_s "$1"), $(rate_back_s "$1" "${open_iops[$1]}")] | max"; }

# Leaves the total rate in each phase, without iopace, in $open_iops.
changing_array_up() {
	local_up 8 4000
	changing_array
	mapfile -t open_iops < <(each_phase phase_iops)
}

case_capacity() {
	local phase change=(- halves doubles)
	changing_array_up
	protect p99=${changing_goal_ms}ms
	changing_array
	stop_daemon
	for phase in 1 2; do
		figure "${change[phase]}: goal holds after" never "$(goal_back_s $phase)" '<=' 2 s
		figure "${change[phase]}: 90% throughput after" "${open_iops[phase]} IO/s" \
			"$(rate_back_s $phase "${open_iops[phase]}")" '<=' 2 s
	done
}

# Times are means over the neighbour's start and six changes. The default must be no worse than any
# other controller by more than a run resolves: one period for each change, and 1% of the throughput.
case_controllers() {
	local controller settle over kept default=()
	phases=(8 4 8 4 8 4 8)
	changing_array_up
	for controller in adaptive integral pid autogain; do
		protect p99=${changing_goal_ms}ms --controller $controller
		changing_array
		stop_daemon
		settle=$(calc "$(each_phase settled_s | summed) / ${#phases[@]}")
		over=$(calc "$(each_phase over_goal_s | summed) / ${#phases[@]}")
		kept=$(percent "$(each_phase phase_iops | summed)" "$(printf '%s\n' "${open_iops[@]}" | summed)")
		if [[ $controller == adaptive ]]; then
			default=("$settle" "$over" "$kept")
			continue
		fi
		figure "to settle; $controller $settle s" - "${default[0]}" '<=' "$(calc "$settle + 0.1")" s
		figure "over the goal; $controller $over s" - "${default[1]}" '<=' "$(calc "$over + 0.1")" s
		figure "throughput; $controller $kept%" - "${default[2]}" '>=' "$(calc "$kept - 1")" %
	done
}

# The database is made in memory and then copied, which is far quicker than making it on the array.
postgres_up() {
	postgres_programs_up
	cd /
	as_postgres initdb --no-sync --auth=trust /dev/shm/db >/dev/null
	cat >>/dev/shm/db/postgresql.conf <<-CONF
		listen_addresses = ''
		unix_socket_directories = '/dev/shm'
		shared_buffers = 4MB
		full_page_writes = off
		autovacuum = off
		jit = off
	CONF
	as_postgres pg_ctl -s -D /dev/shm/db -l /dev/shm/db.log start
	as_postgres pgbench -q -i -I dtGvp -s 5 2>/dev/null
	as_postgres pg_ctl -s -D /dev/shm/db stop
	cp -a /dev/shm/db /mnt/postgres
	rm -r /dev/shm/db
}

# Its tables are dropped from the page cache, so that it reads as well as writes.
postgres_start() {
	sync
	find /mnt/postgres/base -size +1M -exec dd if={} iflag=nocache count=0 status=none \;
	(echo $BASHPID >$cgroups/db/cgroup.procs && as_postgres pg_ctl -s -D /mnt/postgres -l /dev/shm/db.log start)
}

# shifting_phase DB_CLIENTS WEB_CLIENTS: half a minute of the three workloads.
shifting_phase() {
	local pids=()
	WARMUP=0 MEASURE=30 load web "$(printf '%s:' /mnt/web/* | sed 's/:$//')" --rw=randread \
		--file_service_type=random --ioengine=libaio --iodepth="$2" --invalidate=0 &
	pids+=($!)
	WARMUP=0 MEASURE=30 load stream /mnt/film --rw=read --bs=16k --ioengine=libaio --iodepth=4 &
	pids+=($!)
	as_postgres pgbench -n -c "$1" -T 30 >/run/pgbench.log
	wait "${pids[@]}"
}

# From the trace, as fio cannot see PostgreSQL's I/O: the ms over the goals, summed over rounds of 5 s.
summed_excess_ms() {
	awk -F, 'NR == 1 { for (i = 1; i <= NF; i++) at[$i] = i; next }
		$at["goal_us"] {
			key = $at["class"] SUBSEP int($at["time_s"] / 5)
			ios[key] += $at["iops"]; over[key] += $at["iops"] * ($at["mean_us"] - $at["goal_us"])
		}
		END { for (key in ios) if (over[key] > 0) sum += over[key] / ios[key]; printf "%.0f", sum / 1000 }' "$1"
}

# Sundaram and Shenoy's three applications and their goals. The readers are busy first, then the database.
case_learning() {
	local allocator excess=()
	KEEP=1 local_up 32 8000
	mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=1,nodiscard -N 4096 $disk 1G
	mount $disk /mnt
	mkdir $cgroups/{web,stream} /mnt/web
	dd if=/dev/zero of=/mnt/film bs=1M count=32 status=none
	head -c $((200 * 16384)) /mnt/film | split -b 16k - /mnt/web/
	postgres_up
	for allocator in bands learning; do
		postgres_start
		set_spindles 4
		cat >/run/learning.conf <<-CONF
			[resource array]
			device = $disk
			allocator = $allocator
			[class db]
			cgroup = /db
			latency = mean=40ms
			[class stream]
			cgroup = /stream
			latency = mean=50ms
			[class web]
			cgroup = /web
			latency = mean=30ms
		CONF
		start_daemon run -c /run/learning.conf --trace /run/$allocator.csv
		shifting_phase 2 12
		shifting_phase 20 2
		stop_daemon
		set_spindles 32
		as_postgres pg_ctl -s -D /mnt/postgres stop
		excess+=("$(summed_excess_ms /run/$allocator.csv)")
	done
	figure "summed excess; bands ${excess[0]} ms" - "${excess[1]}" '<=' $((excess[0] - 1)) ms
}
