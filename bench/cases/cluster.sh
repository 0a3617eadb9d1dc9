# shellcheck shell=bash
# The cases of bench/run for hosts that share an array. The target has no daemon.
# shellcheck source=tests/rig/cluster.sh
. tests/rig/cluster.sh

# after_ms START_MS LOG: the latencies in a log of fio's from that time on, in microseconds, sorted.
after_ms() { awk -F, -v start="$1" '$1 >= start { print int($2 / 1000) }' "$2" | sort -n; }

# batch starts at full strength beside db. Both are judged from 3 s after its first I/O, for 12 s.
neighbour_arrives() {
	local start_ms
	victim "${disks[0]}" --write_lat_log=/run/db --log_unix_epoch=1 --ramp_time=0 --runtime=17 &
	sleep 2
	(hog "${disks[1]}" --write_lat_log=/run/batch --log_unix_epoch=1 --ramp_time=0 --runtime=15 "$@")
	wait $!
	start_ms=$(head -1 /run/batch_lat.1.log | cut -d, -f1)
	late_p99_us=$(after_ms $((start_ms + 3000)) /run/db_lat.1.log | awk '{ us[NR] = $1 } END { print us[int(0.99 * NR + 0.999)] }')
	late_ios=$(after_ms $((start_ms + 3000)) /run/batch_lat.1.log | wc -l)
	held_after_s=$(awk -F, -v start="$start_ms" '$1 < start + 3000 && $2 > 8.8e6 { last = $1 - start }
		END { printf "%.2f", last / 1000 }' /run/db_lat.1.log)
}

batch_options=()

# two_hosts GATE...: db's host has its default gate, and batch's each of these in turn.
two_hosts() {
	local gate before_us before_ios
	array_up
	initiators_up 2
	mkdir $cgroups/{db,batch}
	neighbour_arrives "${batch_options[@]}"
	before_us=$late_p99_us before_ios=$late_ios
	nats_up
	for gate; do
		host_up alpha "${disks[0]}" <<<$'[class db]\ncgroup = /db\nlatency = p99=8ms'
		host_up beta "${disks[1]}" <<<"gate = $gate"$'\n[class batch]\ncgroup = /batch'
		eventually 10 shows alpha 'r.cluster.hosts == 2'
		neighbour_arrives "${batch_options[@]}"
		figure "db p99, goal 8 ms, $gate" "$(ms "$before_us") ms" "$(ms "$late_p99_us")" '<=' 8.8 ms
		figure "batch throughput, $gate" "$((before_ios / 12)) IO/s" "$(percent "$late_ios" "$before_ios")" '>=' 75 %
		figure "goal holds after, $gate" never "$held_after_s" '<=' 3 s
		host_down alpha
		host_down beta
	done
}

case_two_hosts() { two_hosts auto; }
case_two_hosts_gates() { two_hosts packets pace; }
case_two_hosts_large() { batch_options=(--rw=write --bs=1M --iodepth=4) && two_hosts auto; }

# eight_hosts CLASSES <<<TEXT: host N runs class wM, where M is N modulo CLASSES, as fast as it may.
eight_hosts() {
	local n text pids=()
	text=$(cat)
	for n in {0..7}; do
		mkdir -p "$cgroups/w$((n % $1))/h$n"
		host_up "h$n" "${disks[n]}" <<<"$text"
	done
	eventually 10 shows h0 'r.cluster.hosts == 8'
	for n in {0..7}; do
		WARMUP=5 BATCH=w$((n % $1))/h$n hog "${disks[n]}" --rw=randread --iodepth=16 &
		pids+=($!)
	done
	wait "${pids[@]}"
	for n in {0..7}; do host_down "h$n"; done
}

# hosts_iops N...
hosts_iops() { for n; do iops "h$n"; done | jq -s add; }

# band_error NAME IOPS EXPECTED_IOPS
band_error() { figure "$1: $2 IO/s for $3" - "$(calc "$2 / $3 - 1 | fabs * 100")" '<=' 10 %; }

triage_bands='[band 0]
up_to = 100iops
share = w0 50%, w1 50%
[band 1]
up_to = 400iops
share = w0 100%
[band 2]
share = w1 100%'

# Triage's bands, for two classes that span four hosts each: under a max, and then under goals.
case_eight_hosts() {
	local class goal='' max='max = 700iops' w0 w1
	array_up 8 8000
	initiators_up 8
	nats_up
	for goal in '' 'latency = mean=20ms'; do
		eight_hosts 2 <<<"$max"$'\n'"$(for class in w0 w1; do
			printf '[class %s]\ncgroup = /%s\n%s\n' $class $class "$goal"
		done)"$'\n'"$triage_bands"
		w0=$(hosts_iops 0 2 4 6) w1=$(hosts_iops 1 3 5 7)
		band_error "${max:-goals}, w0" "$w0" 350
		band_error "${max:-goals}, w1" "$w1" "$([[ $max ]] && echo 350 || echo $((w0 + w1 - 350)))"
		max=
	done
	figure 'goals, total of 1,000 IO/s' - $((w0 + w1)) '>=' 750 IO/s
}

# A class for each host, as in the paper, with shares from 6% to 20%.
case_eight_classes() {
	local n shares=(6 8 10 12 13 15 16 20) text='' list='' total
	array_up 8 8000
	initiators_up 8
	nats_up
	for n in {0..7}; do
		text+=$(printf '[class w%s]\ncgroup = /w%s\nlatency = mean=20ms' "$n" "$n")$'\n'
		list+=", w$n ${shares[n]}%"
	done
	eight_hosts 8 <<<"${text}[band 0]"$'\n'"share = ${list#, }"
	total=$(hosts_iops {0..7})
	figure 'total of 1,000 IO/s' - "$total" '>=' 750 IO/s
	for n in {0..7}; do band_error "w$n" "$(iops "h$n")" $((total * shares[n] / 100)); done
}
