# shellcheck shell=bash
# The cases of bench/run for `protect` with only a name. Every figure is fio's.
# shellcheck source=tests/rig/disks.sh
. tests/rig/disks.sh

derived() { iopace status --json | jq -r ".resources[0].classes[0].goals[0].$1"; }

# derived_run LABEL WARMUP: db beside its neighbour under the daemon that runs, which it stops.
# Where the goal is what the price buys, that is the bound, with the tests' quarter on top.
derived_run() {
	local bound_ms
	WARMUP=$2 MEASURE=$measure_s contend "$disk" "$disk" "${neighbour_options[@]}"
	goal_us=$(derived 'goal_us | round') kept=$(kb_per_second batch)
	bound_ms=$(calc "$alone_ms * 2.5")
	[[ $(derived derived.priced) == false ]] || bound_ms=$(ms "$goal_us")
	stop_daemon
	[[ ! ${OUT-} ]] || cp /run/iopace.log "$OUT/$1.log"
	figure "$1: db p99; goal $(ms "$goal_us") ms" "$open_ms ms" "$(ms "$(p99_us db)")" '<=' "$bound_ms" ms
	figure "$1: batch" "$open_kept kB/s" "$kept" '>=' $((open_kept / 6)) kB/s
	rm -f /var/lib/iopace/baselines.json
	sleep 3
}

only_a_name() {
	local measure_s=${MEASURE:-60} alone_ms open_ms open_kept goal_us kept calm_goal_us calm_kept
	WARMUP=3 MEASURE=10 contend "$disk" "$disk" "${neighbour_options[@]}"
	open_ms=$(ms "$(p99_us db)") open_kept=$(kb_per_second batch)
	sleep 3

	start_daemon protect /db ${OUT:+--trace "$OUT/calm.csv"}
	(WARMUP=0 MEASURE=30 victim "$disk")
	alone_ms=$(ms "$(p99_us db)")
	derived_run calm 15
	calm_goal_us=$goal_us calm_kept=$kept

	start_daemon protect /db ${OUT:+--trace "$OUT/crowded.csv"}
	derived_run crowded 30

	protect "p99=${calm_goal_us}us"
	WARMUP=15 MEASURE=$measure_s contend "$disk" "$disk" "${neighbour_options[@]}"
	stop_daemon
	figure "batch, of a given goal's; alone $alone_ms ms" - $((100 * calm_kept / $(kb_per_second batch))) '>=' 85 %
}

case_name_plain() { local_up 4 8000 && DB_IOPS=30 neighbour_options=(--iodepth=64) && only_a_name; }
case_name_ssd() { ssd_up mq && only_a_name; }
case_name_cloud() { cloud_up && only_a_name; }
case_name_array() { striped_up && only_a_name; }
case_name_hdd() { hdd_up && only_a_name; }
