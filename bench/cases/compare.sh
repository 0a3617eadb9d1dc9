# shellcheck shell=bash
# The cases of bench/run that set iopace beside its peers. docs/evaluation/comparison.md has the method.
#
# Each run prints a row, from which bench/comparison draws. In the guest, PEERS=regex runs only the
# peers that match, and RUNS sets how often iopace and the best of the others are run.
# shellcheck source=tests/rig/peers.sh
. tests/rig/peers.sh

rows=/run/rows

# The neighbour's jobs, each as START_S:LENGTH_S:KIB, and the array's spindles in each phase.
spells=()
spindle_phases=()
spindle_phase_s=3

# compare_up local|iscsi SPINDLES SERVICE_US read|write KIB
compare_up() {
	path=$1 spindles=$2 service_us=$3 direction=$4 request_kib=$5
	if [[ $path == local ]]; then
		local_up "$spindles" "$service_us"
		neighbour_disk=$disk
	else
		array_up "$spindles" "$service_us"
		iscsi_up
		neighbour_disk=/dev/sdb
	fi
	warm sort
	(victim $disk --ramp_time=1s)
	goal_us=$(($(p99_us db) * 2 + 1000))
	spells=("0:${MEASURE:-10}:$request_kib")
	settle_s=${WARMUP:-3} run_s=${MEASURE:-10}
}

# over_time SECONDS SPELL...: a case that changes is measured from its start, with no warm-up.
over_time() { settle_s=0 run_s=$1 spells=("${@:2}"); }

# neighbour_jobs [IN_FLIGHT]: fio's options. With IN_FLIGHT, it keeps so many pieces in the array.
neighbour_jobs() {
	local spell start_s length_s kib
	for spell in "${spells[@]}"; do
		IFS=: read -r start_s length_s kib <<<"$spell"
		[[ ! ${1-} ]] || kib=$((kib < piece_kib ? kib : piece_kib))
		echo "--name=$kib" "--bs=${kib}k" "--startdelay=$start_s" "--runtime=$length_s" \
			"--iodepth=${1:-$((kib < 4 * piece_kib ? 64 : 1024 / kib + 4))}"
	done
}

# neighbour [IN_FLIGHT]: becomes fio.
neighbour() {
	local jobs
	read -rd '' -a jobs < <(neighbour_jobs "$@") || true
	[[ ! -d $cgroups/batch ]] || echo $BASHPID >$cgroups/batch/cgroup.procs
	exec fio --eta=never --output-format=json --output=/run/batch.json --thread --direct=1 --norandommap \
		--filename="$neighbour_disk" --rw="rand$direction" --ioengine=libaio --time_based \
		--ramp_time="$settle_s" "${jobs[@]}"
}

change_spindles() {
	local count
	for count in "${spindle_phases[@]}"; do
		echo "$count" >/sys/block/nullb0/queue/nr_requests
		sleep $spindle_phase_s
	done
}

# The neighbour's throughput while it runs, in pieces a second.
neighbour_rate() {
	jq "[.jobs[] | .$direction.iops * (.jobname | tonumber / $piece_kib | ceil)] | add / length | round" /run/batch.json
}

# db's reads; their p99 and its 95% confidence interval, by rank, in ms; and the share of the tenths
# of a second in which one was over the goal.
db_figures() {
	sort -t, -k2,2n /run/db_lat.1.log | awk -F, -v goal_ns=$((goal_us * 1000)) -v tenths=$((run_s * 10)) '
		function ms(rank) { return ns[rank > NR ? NR : int(rank + 0.999)] / 1e6 }
		{ ns[NR] = $2 }
		$2 > goal_ns { for (t = int(($1 - $2 / 1e6) / 100); t <= $1 / 100; t++) over += t >= 0 && !seen[t]++ }
		END {
			margin = 1.96 * sqrt(NR * 0.99 * 0.01)
			printf "%5d %8.2f %8.2f %8.2f %5.1f", NR, ms(0.99 * NR), ms(0.99 * NR - margin),
				ms(0.99 * NR + margin), 100 * (over > tenths ? 1 : over / tenths)
		}'
}

peer_iopace() {
	if [[ $path == local ]]; then
		protect "p99=${goal_us}us" --gate "$1"
	else
		serve protect "${nets[0]}.2" --device "$array" --latency "p99=${goal_us}us" --gate "$1"
	fi
}

# run PEER SETTING [SEED]: prints a row. "none" is no control, and "limit" a neighbour that limits itself.
run() {
	local in_flight=() pids=()
	case $1 in
	none) ;;
	limit) in_flight=("$2") ;;
	*) "peer_${1//-/_}" "$2" ;;
	esac
	neighbour "${in_flight[@]}" &
	pids+=($!)
	change_spindles &
	pids+=($!)
	(victim $disk --ramp_time="$settle_s" --runtime="$run_s" --randseed="${3:-1}" --write_lat_log=/run/db)
	wait "${pids[@]}"
	[[ $1 != iopace ]] || stop_daemon
	if [[ $path == local ]]; then forget_local_peer; else forget_network_peer; fi

	# shellcheck disable=SC2154 # bench/run-case sets the name
	printf '%-18s %-6s run %-13s %-7s %6.2f %s %6d\n' "$name" "$(uname -r | cut -d. -f1,2)" "$1" "$2" \
		"${goal_us}e-3" "$(db_figures)" "$(neighbour_rate)" | tee -a $rows
}

# sweep PEER SETTING...
sweep() {
	local setting
	[[ $1 =~ ${PEERS-} ]] || return 0
	for setting in "${@:2}"; do run "$1" "$setting"; done
}

# repeat PEER SETTING: the further runs.
repeat() {
	local seed
	for ((seed = 2; $# && seed <= ${RUNS:-3}; seed++)); do run "$1" "$2" $seed; done
}

# best PEER_REGEX: the peer and setting that hold the goal with the most throughput, if any does.
best() { awk -v peers="^($1)\$" '$4 ~ peers && $8 <= $6 && $12 > most { most = $12; best = $4 " " $5 } END { print best }' $rows; }

# median_run PEER SETTING COLUMN
median_run() {
	awk -v peer="$1" -v setting="${2-}" -v column="${3-}" '$4 == peer && $5 == setting { print $column }' $rows |
		sort -g | awk '{ value[NR] = $1 } END { if (NR) print value[int((NR + 1) / 2)] }'
}

p99_ms() { median_run "$1" "${2-}" 8; }
over_percent() { median_run "$1" "${2-}" 11; }
rate() { median_run "$1" "${2-}" 12; }

# contest GATE...: repeats the best that the peers did, and runs iopace.
# shellcheck disable=SC2046 # best prints two words or none
contest() {
	local gate
	touch $rows
	((settle_s == 0)) || repeat $(best 'io-max|bfq|cost-.*|hand-.*|htb')
	[[ iopace =~ ${PEERS-} ]] || return 0
	for gate; do
		run iopace "$gate"
		repeat iopace "$gate"
	done
}

# local_peers LIMITS DEPTHS PACES: each a list of settings.
# shellcheck disable=SC2086 # the lists are split
local_peers() {
	sweep none -
	sweep limit $1
	sweep cost-defaults -
	if ((settle_s)); then
		sweep io-max 4 10 50
		sweep bfq 8 0
		sweep cost-model 125 150 200
	else
		sweep io-max 4 50
		sweep bfq 8
		sweep cost-model 125 200
	fi
	sweep hand-depth $2
	sweep hand-pace $3
	contest depth pace
}

# iscsi_peers LIMITS RATES
# shellcheck disable=SC2086
iscsi_peers() {
	sweep none -
	sweep limit $1
	sweep htb $2
	contest packets
}

# The verdicts need every peer's rows.
# shellcheck disable=SC2046
judge_steady() {
	[[ ! ${PEERS-} ]] || return 0
	figure "db p99, $1" "$(p99_ms none -) ms" "$(p99_ms iopace "$1")" '<=' "$(ms "$goal_us")" ms
	figure "of the physical limit, $1" - "$(percent "$(rate iopace "$1")" "$(rate $(best limit))")" '>=' 97 %
}

# A fixed setting keeps as much throughput if it is within 1%, which is what a run resolves.
judge_change() {
	local least
	[[ ! ${PEERS-} ]] || return 0
	least=$(awk -v rate="$(rate iopace "$1")" '$4 != "iopace" && $4 != "limit" && $12 >= 0.99 * rate { print $11 }' $rows |
		sort -g | head -1)
	figure "time over the goal, $1" "$(over_percent none -) %" "$(over_percent iopace "$1")" '<=' "$(calc "${least:-100} - 0.1")" %
}

judge_bursts() {
	local gate
	[[ ! ${PEERS-} ]] || return 0
	for gate; do
		figure "db p99, $gate" "$(p99_ms none -) ms" "$(p99_ms iopace "$gate")" '<=' "$(ms $((goal_us * 3 / 2)))" ms
	done
}

bursts() { over_time 28 {1,8,15,22}:2:4; }
changing_capacity() { spindle_phases=(16 4 16 8) && over_time 12 0:12:4; }

case_compare_disk() {
	compare_up local 4 2000 write 4
	local_peers '4 6' '5 6' '50 55 60'
	judge_steady depth
}

case_compare_large() {
	local DB_IOPS=200 WARMUP=2 MEASURE=5
	compare_up local 4 2000 read 256
	local_peers '4 6' '5 6' '45 55'
	judge_steady depth
}

case_compare_flash() {
	local DB_IOPS=350 WARMUP=2 MEASURE=3
	compare_up local 4 500 read 4
	local_peers '6 8' '6 8' '50 55'
	judge_steady depth
}

case_compare_capacity() {
	compare_up local 16 4000 write 4
	changing_capacity
	local_peers 7 '7 11 16' '13 55'
	judge_change depth
}

case_compare_size() {
	compare_up local 4 2000 write 256
	over_time 12 0:3:4 3:3:256 6:3:4 9:3:256
	local_peers 6 6 55
	judge_change depth
}

case_compare_bursts() {
	compare_up local 4 2000 write 4
	bursts
	local_peers 6 6 55
	judge_bursts depth pace
}

case_compare_iscsi_writes() {
	compare_up iscsi 4 2000 write 4
	iscsi_peers 6 '88 91 93'
	judge_steady packets
}

case_compare_iscsi_reads() {
	compare_up iscsi 4 2000 read 4
	iscsi_peers 6 '80 88 91'
	judge_steady packets
}

case_compare_iscsi_capacity() {
	compare_up iscsi 16 4000 write 4
	changing_capacity
	iscsi_peers 7 '20 44 88'
	judge_change packets
}

case_compare_iscsi_bursts() {
	compare_up iscsi 4 2000 write 4
	bursts
	iscsi_peers 6 '80 91'
	judge_bursts packets
}
