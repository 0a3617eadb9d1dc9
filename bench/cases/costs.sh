# shellcheck shell=bash disable=SC2154 # bench/run-case sets the rest
# The cases of bench/run for docs/evaluation/costs.md. Those named cost-* run under bench/host too.
# shellcheck source=tools/cache.sh
. tools/cache.sh

PATH=$PWD/build:$PWD/build/bench:$PATH
loop_devices=()

# loops_up COUNT: the fastest loop devices there are: on a hole in a file in memory.
loops_up() {
	[[ ! ${IOPACE_VM-} ]] || modprobe loop
	[[ ! -e /sys/fs/cgroup/cgroup.subtree_control ]] || echo +io >/sys/fs/cgroup/cgroup.subtree_control
	truncate -s 64M /run/hole
	trap 'jobs -p | xargs -r kill; wait; xargs loops remove </run/loops' EXIT
	loops add /run/hole "$1" >/run/loops
	mapfile -t loop_devices </run/loops
}

# attach ARG...: runs iopace until it has started. Its pid is $daemon.
attach() {
	iopace "$@" 2>/run/iopace.log &
	daemon=$!
	until [[ -S /run/iopace/control.sock ]]; do
		kill -0 $daemon 2>/dev/null || { cat /run/iopace.log >&2; return 1; }
		sleep 0.1
	done
}

halt() {
	kill "$1"
	wait "$1" || true
}

fast_up() {
	loops_up 1
	mkdir /sys/fs/cgroup/db
	echo none >"/sys/block/${loop_devices[0]##*/}/queue/scheduler"
}

protect_fast() { attach protect /db --device "${loop_devices[0]}" --latency p99=1s; }

# flat_out MILLISECONDS [WRAPPER...]: reads in /db, or in /$GROUP, as fast as it can, and prints the IO/s.
flat_out() (
	echo $BASHPID >"/sys/fs/cgroup/${GROUP:-db}/cgroup.procs"
	"${@:2}" fio --name=db --filename="${loop_devices[0]}" --direct=1 --norandommap --rw=randread \
		--bs=4k --ioengine=libaio --iodepth=64 --iodepth_batch=16 --iodepth_batch_complete_max=64 \
		--gtod_reduce=1 --time_based --runtime="$1ms" --thread --minimal | cut -d';' -f8
)

median() { sort -g | awk '{ sorted[NR] = $1 } END { print sorted[int((NR + 1) / 2)] }'; }

# The virtual clock has no noise, and a second of it takes long.
if [[ ${IOPACE_VM-} ]]; then cost_rounds=1 cost_run_ms=200; else cost_rounds=5 cost_run_ms=1000; fi

# fd_sum PID FIELD: over the BPF programs or maps that a process holds.
fd_sum() {
	awk -v field="$2:" '$1 == field { sum += $2 } END { printf "%.0f\n", sum }' /proc/"$1"/fdinfo/*
}

# Those that were merged into others count too.
reads_so_far() { awk '{ print $1 + $2 }' "/sys/block/${loop_devices[0]##*/}/stat"; }

# request_ns PID: the time of that process's BPF programs for each request. It ends the process.
request_ns() {
	local before
	before=$(reads_so_far)
	flat_out $cost_run_ms timing >/dev/null
	echo $(($(fd_sum "$1" run_time_ns) / ($(reads_so_far) - before)))
	halt "$1"
}

# hook_up COMMAND...: runs it until it holds a BPF link. Its pid is $hooks.
hook_up() {
	"$@" >/dev/null &
	hooks=$!
	until grep -qs link_type /proc/$hooks/fdinfo/*; do
		kill -0 $hooks
		sleep 0.1
	done
	sleep 0.3
}

case_cost_request() {
	local round ours
	fast_up
	for ((round = 0; round < cost_rounds; round++)); do
		hook_up bare_hooks block_bio_queue block_rq_complete
		request_ns $hooks >>/run/bare
		hook_up "${GUEST:-$cache/guest}/../libbpf-tools/usr/sbin/biolatency"
		request_ns $hooks >>/run/biolatency
		protect_fast
		request_ns $daemon >>/run/ours
	done
	ours=$(median </run/ours)
	figure 'BPF, a request; two bare hooks' "$(median </run/bare) ns" "$ours" '<=' 300 ns
	figure 'against biolatency' "$(median </run/biolatency) ns" "$ours" '<=' $(($(median </run/biolatency) - 1)) ns
}

# commit_hooks FIELD: summed over the daemon's programs that are attached to a kernel function.
commit_hooks() {
	awk -v field="$1:" -v fentry=24 -v fexit=25 '
		$1 == "prog_id:" { ids[FILENAME] = $2 }
		$1 == "attach_type:" && ($2 == fentry || $2 == fexit) { links[FILENAME] }
		$1 == field { values[FILENAME] = $2 }
		END {
			for (link in links) hooked[ids[link]]
			for (program in values) if (ids[program] in hooked) sum += values[program]
			printf "%.0f\n", sum
		}' /proc/"$daemon"/fdinfo/*
}

# calls WAY [WRAPPER]: in /db, as fast as it can. Prints their number, and their mean time in ns.
calls() (
	echo $BASHPID >"/sys/fs/cgroup/${GROUP:-db}/cgroup.procs"
	"${@:2}" build/guest/commit "${loop_devices[0]}" "$1" overwrite 1 $((cost_run_ms * 50)) 0 |
		awk '{ printf "%d %.0f\n", $1, $3 * 1000 }'
)

# A commit's figure has the write before it too. A write's is the whole call's, with the trampolines.
# The bounds are a hundredth of a commit of 1 ms, and a tenth of a write to the page cache.
case_commit_cost() {
	local round before count alone_ns hooked_ns
	fast_up
	for ((round = 0; round < cost_rounds; round++)); do
		read -r _ alone_ns < <(calls write-plain)
		attach protect /db --device "${loop_devices[0]}" --sync-latency p99=1s --gate observe
		read -r _ hooked_ns < <(calls write-plain)
		echo $((hooked_ns - alone_ns)) >>/run/writes

		read -r count _ < <(calls fdatasync timing)
		(($(commit_hooks run_cnt) >= count)) || { cat /run/iopace.log >&2; return 1; }
		echo $(($(commit_hooks run_time_ns) / count)) >>/run/commits

		before=$(commit_hooks run_cnt) count=$(reads_so_far)
		flat_out $cost_run_ms timing >/dev/null
		calc "($(commit_hooks run_cnt) - $before) / ($(reads_so_far) - $count)" >>/run/reads
		halt $daemon
	done
	figure 'BPF, a write and its fdatasync' - "$(median </run/commits)" '<=' 10000 ns
	figure 'added to a buffered write' "$alone_ns ns" "$(median </run/writes)" '<=' $((alone_ns / 10)) ns
	figure 'runs of those hooks for a read' - "$(median </run/reads)" '<=' 0 ''
}

case_cost_packet() {
	local kind round
	[[ ! ${IOPACE_VM-} ]] || modprobe -a veth cls_bpf sch_ingress
	for kind in other storage; do
		for ((round = 0; round < cost_rounds; round++)); do
			timing packets $kind 2>/run/log || { cat /run/log >&2; return 1; }
		done >/run/packets
		figure "BPF, $kind packet, less timing of" "$(cut -d' ' -f2 /run/packets | median) ns" \
			"$(awk '{ print $1 - $2 }' /run/packets | median)" '<=' 50 ns
	done
}

# Each run is set against the one just before it, since a host's speed drifts.
case_cost_loop() {
	local round alone
	fast_up
	for ((round = 0; round < cost_rounds * cost_rounds; round++)); do
		hook_up bare_hooks block_bio_queue block_rq_complete
		flat_out $cost_run_ms >/run/rate
		halt $hooks
		alone=$(flat_out $cost_run_ms | tee -a /run/alone)
		percent "$(</run/rate)" "$alone" >>/run/bare
		protect_fast
		percent "$(flat_out $cost_run_ms)" "$alone" >>/run/ours
		halt $daemon
	done
	figure "of $(median </run/alone) IO/s; bare hooks" "$(median </run/bare) %" "$(median </run/ours)" '>=' 98 %
}

# core_percent SECONDS: what the daemon and its watchdog take over that time.
core_percent() {
	local pids before_ns start_us=${EPOCHREALTIME/./}
	mapfile -t pids < <(echo "$daemon"; pgrep -P "$daemon")
	before_ns=$(cpu_ns "${pids[@]}")
	sleep "$1"
	jq -n "($(cpu_ns "${pids[@]}") - $before_ns) * 100 / (${EPOCHREALTIME/./} - $start_us) | round / 1000"
}

resident_mb() { awk '$1 == "VmRSS:" { printf "%.1f\n", $2 * 1024 / 1e6 }' /proc/"$daemon"/status; }

with_maps_mb() { calc "$(resident_mb) + $(fd_sum "$daemon" memlock) / 1e6"; }

# one_resource STATE SECONDS
one_resource() {
	local percent
	sleep 3
	percent=$(core_percent "$2")
	[[ $(iopace status --json | jq -r '.resources[0].state') == "$1" ]]
	figure "one resource, $1: CPU" - "$percent" '<=' 0.3 %
	figure "one resource, $1: resident" - "$(resident_mb)" '<=' 10 MB
}

case_cost_daemon() {
	fast_up
	protect_fast
	flat_out $((20 * cost_run_ms + 3000)) >/dev/null &
	one_resource open $((15 * cost_run_ms / 1000))
	wait $!
}

case_holding_cost() {
	local gate
	local_up
	for gate in depth pace cap; do
		protect mean=5ms --gate $gate
		MEASURE=12 contend "$disk" "$disk" &
		one_resource holding 10 | sed "s/one resource, holding/$(printf '%21s' "$gate holds")/"
		wait $!
		stop_daemon
	done
}

# The kernel charges all of the maps to the daemon's cgroup, but for arrays with a copy for each CPU.
per_cpu_array_bytes() {
	awk '$1 == "map_type:" { type = $2 } $1 == "value_size:" { size = $2 }
		$1 == "max_entries:" && type == 6 { sum += size * $2 } END { print sum + 0 }' /proc/"$daemon"/fdinfo/*
}

# kernel_memory WHAT WHO: what the kernel allocates for a daemon that protects WHO.
kernel_memory() (
	local group cpus charged_bytes
	cpus=$(($(cut -d- -f2 /sys/devices/system/cpu/possible) + 1))
	group=$(mktemp -d /sys/fs/cgroup/daemon.XXXXXX)
	echo $BASHPID >"$group/cgroup.procs"
	attach protect "$2" --device "${loop_devices[0]}" --latency 1s
	flat_out $cost_run_ms >/dev/null

	# The kernel sums its counters every two seconds.
	sleep 3
	charged_bytes=$(awk '$1 == "kernel" { print $2 }' "$group/memory.stat")
	figure "$1, CPUs: $cpus" - "$(calc "($charged_bytes + $cpus * $(per_cpu_array_bytes)) / 1e6")" '<=' 64 MB
	halt $daemon
)

# SOCKETS=255 on Linux 6.1 shows how it grows with the CPUs.
case_kernel_memory() {
	fast_up
	echo +memory >/sys/fs/cgroup/cgroup.subtree_control
	kernel_memory block /db
	kernel_memory 'block and network' 192.0.2.2
}

# crowd_config RESOURCES CLASSES PERIOD: every class applies everywhere, and every second has a goal.
crowd_config() {
	local i
	for ((i = 0; i < $1; i++)); do
		printf '[resource r%d]\ndevice = %s\nperiod = %s\n' $i "${loop_devices[i]}" "$3"
	done
	for ((i = 0; i < $2; i++)); do
		printf '[class c%d]\ncgroup = /c%d\n' $i $i
		((i % 2)) || echo 'latency = p99=10s'
	done
}

# crowd_load RESOURCES CLASSES PAIRS: spreads the pairs evenly over both, as the input of `readers`.
crowd_load() {
	local class pair
	for ((class = 0; class < $2 && class < $3; class++)); do
		printf /sys/fs/cgroup/c%d $class
		for ((pair = class; pair < $3; pair += $2)); do
			printf ' %s' "${loop_devices[(pair * $1 / $3)]}"
		done
		echo
	done
}

# crowd RESOURCES CLASSES PAIRS PERIOD SECONDS: sets $cpu_percent and $memory_mb. Each pair has I/O
# in each period. The memory is read once the last ten seconds are full.
crowd() {
	local active load
	seq -f /sys/fs/cgroup/c%.0f 0 $(($2 - 1)) | xargs mkdir -p
	crowd_config "$1" "$2" "$4" >/run/crowd.conf
	crowd_load "$1" "$2" "$3" >/run/crowd.load
	attach run -c /run/crowd.conf
	readers 10 </run/crowd.load &
	load=$!
	sleep 12
	cpu_percent=$(core_percent "$5") memory_mb=$(with_maps_mb)
	active=$(iopace status --json | jq '[.resources[].classes[] | select(.iops > 5 and .name != "other")] | length')
	halt $load
	halt "$daemon"
	((active == $3)) || { echo "only $active of $3 pairs were seen to be active" >&2; return 1; }
}

case_cost_scale() {
	loops_up 500
	crowd 500 1000 2000 5s 30
	figure '2,000 pairs, 5 s: CPU' - "$cpu_percent" '<=' 0.1 %
	crowd 500 1000 2000 100ms 15
	figure '2,000 pairs, 100 ms: CPU' - "$cpu_percent" '<=' 3 %
	figure '2,000 pairs: memory with maps' - "$memory_mb" '<=' 64 MB
}

# tenfold WHAT RESOURCES CLASSES PAIRS: against $base_percent and $base_mb.
tenfold() {
	crowd "${@:2}" 100ms 15
	figure "$1: CPU grows" "$cpu_percent %" "$(calc "$cpu_percent / $base_percent")" '<=' 10 x
	figure "$1: memory grows" "$memory_mb MB" "$(calc "$memory_mb / $base_mb")" '<=' 10 x
}

case_cost_growth() {
	local base_percent base_mb
	loops_up 5000
	crowd 500 1000 2000 100ms 15
	base_percent=$cpu_percent base_mb=$memory_mb
	tenfold '10,000 classes' 500 10000 2000
	tenfold '5,000 resources' 5000 1000 5000
}

# A unit's neighbours come and go, as a busy host's jobs and containers do.
case_cost_churn() {
	local churn load slice=/sys/fs/cgroup/system.slice
	loops_up 1
	seq -f $slice/unit%.0f.service 1500 | xargs mkdir -p
	attach protect unit1.service --device "${loop_devices[0]}" --latency 1s
	readers 10 <<<"$slice/unit1.service ${loop_devices[0]}" &
	load=$!
	perl -e 'for (1..120) { $_ % 2 ? mkdir $ARGV[0] : rmdir $ARGV[0] or die; select undef, undef, undef, 0.1 }' \
		$slice/job.scope &
	churn=$!
	sleep 1
	figure '10 changes/s in 1,500 cgroups' - "$(core_percent 10)" '<=' 2 %
	wait $churn
	halt $load
	halt "$daemon"
}

first_neighbour() { iopace status --json | jq -r '.resources[0].neighbours[0].cgroup'; }

# A thousand cgroups read twice a second each, and then one more 400 times. The goal cannot be met, so
# an episode has the daemon rank them every second, and `status` asks as often as `top` would.
case_cost_neighbours() {
	local heavy=/t3/u5/heavy group lights heavy_load watcher since_us named_ms=
	loops_up 1
	mkdir -p /sys/fs/cgroup/{db,t{0..9}/u{0..9}/v{0..9}} /sys/fs/cgroup$heavy
	attach protect /db --device "${loop_devices[0]}" --latency p99=1us --gate observe
	for group in /sys/fs/cgroup/t?/u?/v?; do echo "$group ${loop_devices[0]}"; done >/run/lights
	readers 2 </run/lights &
	lights=$!
	readers 20 <<<"/sys/fs/cgroup/db ${loop_devices[0]}" &
	sleep 5
	[[ $(first_neighbour) == /t?/u?/v? ]]

	since_us=${EPOCHREALTIME/./}
	readers 400 <<<"/sys/fs/cgroup$heavy ${loop_devices[0]}" &
	heavy_load=$!
	for _ in {1..100}; do
		[[ $(first_neighbour) != "$heavy" ]] || { named_ms=$(((${EPOCHREALTIME/./} - since_us) / 1000)) && break; }
		sleep 0.05
	done
	figure 'one of 1,001 cgroups named first' - "$named_ms" '<=' 2000 ms
	while sleep 1; do iopace status --json >/dev/null; done &
	watcher=$!
	figure 'the daemon meanwhile: CPU' - "$(core_percent 10)" '<=' 1 %
	[[ $(iopace history --json | jq -r '.episodes[0].neighbours[0].cgroup') == "$heavy" ]]
	for group in $watcher $heavy_load $lights "$daemon"; do halt "$group"; done
}

# Once all I/O has ended, a count that a race has spoilt disagrees with the others.
miscounted_ios() {
	bpftool -j map dump pinned /sys/fs/bpf/iopace/stats | jq '[.[].formatted.value |
		.in_flight_ios, .ios - .untimed_ios - (.latency_histogram | add), .ios - .bytes / 4096 | fabs] | add'
}

# Each of two CPUs reads in a cgroup of its own. Those are one class, or two that share no counter.
case_cost_contention() {
	local GROUP round classes cpu loads before reads lost=0
	fast_up
	mkdir /sys/fs/cgroup/web
	printf '[resource r]\ndevice = %s\n' "${loop_devices[0]}" | tee /run/one.conf >/run/two.conf
	printf '[class %s]\ncgroup = %s\nlatency = p99=1s\n' db '/db /web' >>/run/one.conf
	printf '[class %s]\ncgroup = %s\nlatency = p99=1s\n' db /db web /web >>/run/two.conf
	for ((round = 0; round < 3 * cost_rounds; round++)); do
		for classes in one two; do
			attach run -c /run/$classes.conf
			before=$(reads_so_far) loads=() cpu=0
			for GROUP in db web; do
				flat_out $cost_run_ms taskset -c $((cpu++ % $(nproc))) timing >/dev/null &
				loads+=($!)
			done
			wait "${loads[@]}"
			sleep 0.3
			reads=$(($(reads_so_far) - before))
			echo $(($(fd_sum "$daemon" run_time_ns) / reads)) >>/run/$classes
			lost=$((lost + $(miscounted_ios)))
			halt "$daemon"
		done
	done
	figure 'two CPUs: one class; a class each' "$(median </run/two) ns" "$(median </run/one)" '<=' \
		$(($(median </run/two) * 11 / 10)) ns
	figure 'counts that disagree' - $lost '<=' 0 I/Os
}
