# shellcheck shell=bash
# The cases of bench/run for faults.
# shellcheck source=tests/rig/faults.sh
. tests/rig/faults.sh

# The moments span a start, the closing of the gate, and a stop. One that a run does not reach is no
# kill, and another is drawn. Half of the kills are cleaned up by reset, and half by the next start.
case_kills() {
	local gates=(depth pace cap) moments=(54 36 18) gate kills=0 clean=0 before passed=0
	local DB=a/db BATCH=a/batch DB_IOPS=30
	KEEP=1 array_up 4 8000
	scsi_up
	modprobe bfq
	mkdir -p $cgroups/$DB $cgroups/$BATCH
	before=$(snapshot)
	verifying $disk
	victim $disk --runtime=3600 >/dev/null &
	RANDOM=1
	while ((kills < 100)); do
		gate=$((RANDOM % 3))
		die_at $((RANDOM % moments[gate] + 1)) protect /$DB --device $disk --latency p99=20ms \
			--gate "${gates[gate]}" || continue
		if ((++kills % 2)); then
			iopace reset 2>/dev/null
		else
			start_daemon protect /$DB --device $disk --latency 1s --gate observe
			stop_daemon
		fi
		[[ $(snapshot) != "$before" ]] || ((++clean))
	done
	verifier_passes && passed=1
	figure 'as before, of 100 kills' - "$clean" '>=' 100 ''
	figure 'fio --verify passed' - $passed '>=' 1 ''
}

# The time until the disk's queue is as deep as before.
case_fail_open() {
	local signal start
	local_up 4 8000
	hog $disk --runtime=3600 >/dev/null &
	DB_IOPS=30 victim $disk --runtime=3600 >/dev/null &
	for signal in KILL STOP; do
		protect p99=20ms
		eventually 10 grep -q holding /run/iopace.log
		start=$(now_ms)
		kill -$signal "$daemon"
		eventually 30 grep -q '\[none\]' $queue/scheduler
		figure "gate open after SIG$signal" - "$(ms $(($(now_ms) - start)))" '<=' 10 s
		kill -KILL "$daemon" 2>/dev/null || true
		wait "$daemon" || true
	done 2>/dev/null
}
