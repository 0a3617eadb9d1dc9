#!/usr/bin/env bats
# doctor, top, status and the metrics. The array serves 125 IO/s at 32 ms, over iSCSI, as /dev/sda.
# The io controller is off until the daemon starts, and the tests build on each other in order.
# shellcheck source=tests/vm/network.bash
. "$BATS_TEST_DIRNAME/network.bash"

PATH=$PATH:$GUEST/../prometheus/usr/bin
export LC_ALL=C.UTF-8 DB_IOPS=10

setup_file() {
	array_up 4 32000
	warm tmux
	chown -R 0 /usr/lib/locale/C.utf8
	iscsi_up
	mkdir -p $cgroups/db $cgroups/jobs/batch
	everything >/run/before
}

teardown() { tmux kill-server 2>/dev/null || true; }
teardown_file() { [[ ! -e /run/pids ]] || xargs kill </run/pids; }

# lasting COMMAND...: in the background, until the last test ends.
lasting() {
	"$@" >>/run/lasting.log 2>&1 3>&- &
	echo $! >>/run/pids
}

everything() { snapshot; tc_state; tc qdisc; cut -d' ' -f1 /proc/modules | sort; }

# terminal [VARIABLE=VALUE...] COMMAND...: runs it in 80 columns; its exit status goes to /run/ended.
terminal() {
	rm -f /run/ended
	detached tmux -f /dev/null new-session -d -x 80 -y 24 bash -c 'env "$@"; echo $? >/run/ended' - "$@"
}

shows() { tmux capture-pane -p | grep -Eq -- "$1"; }
soon_shows() { sleep 0.4 && shows "$1"; }
awaits() { eventually 15 soon_shows "$1" || { tmux capture-pane -p; false; }; }
has_colour() { tmux capture-pane -pe | grep -q $'\e\\[3[1-7]m'; }

scrape() { timeout 20 "$GUEST/bin/busybox" wget -qO- http://127.0.0.1:9797/metrics; }

# sample PATTERN [FACTOR]: the value of the one sample that matches, as a whole number.
sample() { grep -F "iopace_$1" /run/scraped | awk -v factor="${2:-1}" '!/^#/ { printf "%.0f", $NF * factor }'; }

# configure ADDRESS CLASS...
configure() {
	local class
	printf '[resource array]\ndevice = /dev/sda\n[daemon]\nmetrics = %s\n' "$1"
	for class in "${@:2}"; do
		case $class in
		db) printf '[class db]\ncgroup = /db\nlatency = mean=150ms\n' ;;
		spare*) printf '[class %s]\ncgroup = /%s\n' "$class" "$class" ;;
		*) printf '[class %s]\ncgroup = /jobs/batch\nmax = 20MB/s\n' "$class" ;;
		esac
	done
} >/run/test.conf

@test "doctor names each device's and interface's gates, with remedies, and changes nothing" {
	tc qdisc add dev host0 root handle 1: pfifo
	run iopace doctor
	assert_success
	tc qdisc del dev host0 root
	assert_equal "$(everything)" "$(</run/before)"
	refute [ -e /sys/module/bfq ]
	assert_line --regexp '^  ok +cgroups +v2 .*io controller is off'
	assert_line --regexp '^  ok +sda +gates depth, pace, cap; on its connections packets, delay$'
	assert_line --regexp '^  ok +nullb0 +gates pace, cap$'
	assert_line --regexp 'not depth: loop0 has no writable queue_depth; .*virtio-scsi'
	assert_line --regexp '^  lack +host0 .*qdisc pfifo.*make it fq'
	assert_line --regexp '^  ok +lo +gates packets, delay$'
}

@test "doctor offers no gate where the daemon cannot run" {
	run -1 setarch --uname-2.6 iopace doctor
	assert_line --regexp '^  FAULT kernel +Linux 2.6.* is too old'
	assert_line --regexp '^  lack +sda +no gate'
	refute_line --regexp '^  ok .* gates '
}

@test "doctor and top tell a user without root, or a kernel without BTF, what to do" {
	run setpriv --reuid=65534 iopace doctor --device sda
	assert_failure 1
	assert_line --regexp '^  FAULT privileges .*sudo'
	refute_line --partial nullb0
	run setpriv --reuid=65534 iopace top
	assert_failure 1
	assert_output --regexp '^iopace: no daemon is running.*sudo$'
	run unshare --mount bash -c 'mount -t tmpfs none /sys/kernel/btf && iopace doctor --device sda'
	assert_failure 1
	assert_line --regexp '^  FAULT BTF .*CONFIG_DEBUG_INFO_BTF'
}

@test "top without a daemon ranks cgroups and initiators while io is off, and changes nothing" {
	BATCH=jobs/batch lasting hog /dev/sda --runtime=600 --iodepth=32
	lasting victim /dev/sda --runtime=600
	sleep 1
	run on_target iopace top
	assert_success
	assert_line --index 2 --regexp "^  $iqn:host0 +[0-9.]+ kB/s +[3-6][0-9]{2} kB/s +iscsi +$db"
	assert_output --regexp $'\nsda: [^\n]*\n\n  cgroup[^\n]*\n  /jobs/batch +(9|1[0-3])[0-9] IO/s[^\n]* (2[4-9]|3[0-6])\\.[0-9] +100%\n  /db '
	refute_output --partial $'\e'

	terminal iopace top --device sda
	awaits '^  /jobs/batch +rate +.*█'
	assert_equal "$(everything)" "$(</run/before)"
	refute shows loop0
	tmux send-keys q
	eventually 5 test -s /run/ended
	assert_equal "$(</run/ended)" 0
}

@test "top follows a daemon that starts, and copes with resizing and NO_COLOR" {
	terminal iopace top
	awaits 'only looking'
	configure 127.0.0.1:9797 db 'a"b\c'
	lasting iopace run -c /run/test.conf
	awaits '^array: holding: db at mean'
	awaits '^  db +mean +.*[▁▂▃▄▅]{2}  peak [0-9.]+ ms'
	shows '^  db +[0-9]+ IO/s .* mean [<>] 150 ms'
	shows '^  a"b\\c +[0-9]+ IO/s .* 20 MB/s$'
	has_colour
	tmux resize-window -x 44 -y 9
	awaits 'arrows scroll, q quits$'
	tmux send-keys NPage
	awaits '^  db +[0-9]+ IO/s +[0-9.]+ ms +mean [<>] 150 ms$'
	tmux resize-window -x 130 -y 30
	awaits 'throughput +mean +p99 +goal +added delay +limit$'
	tmux kill-server

	terminal NO_COLOR=1 LC_ALL=C iopace top
	awaits '^  db +mean +[_.:=+*#-]+  peak'
	refute has_colour
}

@test "status and a piped top print the daemon's table" {
	for command in status top; do
		run iopace $command
		assert_success
		assert_line --regexp '^array: (holding|violated): db at mean [0-9.]+ ms \(goal 150 ms\); queue depth [0-9]+$'
		assert_line --regexp '^  db +[0-9]+ IO/s .* mean [<>] 150 ms'
		assert_line --regexp '^  batch +[0-9]+ IO/s .* fio +/jobs/batch$'
	done
}

as_nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }
heaviest() { "$@" --json | jq -c '(.resources // .episodes)[0].neighbours[0] | [.name, .processes]'; }

@test "processes are named only to those who can see them in /proc" {
	assert_equal "$(heaviest as_nobody iopace status)" '["batch",["fio"]]'
	assert_equal "$(heaviest unshare --pid --fork setpriv --reuid=65534 iopace status)" '["batch",[]]'
	mount -o remount,hidepid=2 /proc
	assert_equal "$(heaviest as_nobody iopace status) $(heaviest iopace status)" '["batch",[]] ["batch",["fio"]]'
	mount -o remount,hidepid=0 /proc
	assert_equal "$(heaviest as_nobody iopace history) $(heaviest iopace history)" '["batch",[]] ["batch",["fio"]]'
	assert_equal "$(as_nobody grep -rsl fio /var/lib/iopace)" ''
	grep -E '^iopace: array: db contends with batch \(fio\) at [0-9]+ IO/s' /run/lasting.log
}

@test "status and the metrics have every name that the last release had" {
	iopace status --json | json_names | still_offers names/status
	scrape | metric_names | still_offers names/metrics
}

@test "the metrics agree with the load, and go on across a reload that renumbers the classes" {
	local db='{resource="array",class="db"' batch='{resource="array",class="a\"b\\c"' ios count since_ms
	scrape >/run/scraped
	since_ms=$(now_ms) ios=$(sample "ios_total$batch") count=$(sample "latency_seconds_count$db")
	assert_equal "$(grep -Ec '^iopace_state.*"(holding|violated)"} 1$' /run/scraped)" 1
	assert_equal "$(sample "goal_seconds$db" 1000) $(sample "limit_bytes_per_second$batch")" '150 20000000'
	near 35 115 "$(sample 'neighbour_ios_per_second{resource="array",name="batch",cgroup="/jobs/batch"}')"
	between 1 20000 "$(sample "over_goal_seconds_total$db" 1000)"
	assert_equal "$(sample "latency_seconds_bucket$db,le=\"0.01\"") $(sample "latency_seconds_bucket$db,le=\"5\"")" "0 $count"

	configure :9797 'a"b\c' db
	iopace reload
	sleep 1
	scrape >/run/scraped
	near 35 115 $((($(sample "ios_total$batch") - ios) * 1000 / ($(now_ms) - since_ms)))
	between $((count + 1)) $((count + 100)) "$(sample "latency_seconds_count$db")"

	configure 192.0.2.99:9797 db
	run iopace reload
	assert_failure
	assert_output --partial 'cannot serve the metrics at 192.0.2.99:9797'
	scrape >/run/scraped
	assert_equal "$(sample last_reload_successful)" 0
}

@test "scrapers that never ask or never read hold up neither the loop nor another" {
	local periods silent deaf
	echo 4096 4096 4096 | tee /proc/sys/net/ipv4/tcp_{r,w}mem
	configure 127.0.0.1:9797 'a"b\c' db spare{1..40}
	iopace reload
	exec {silent}<>/dev/tcp/127.0.0.1/9797 {deaf}<>/dev/tcp/127.0.0.1/9797
	printf 'GET /met' >&$silent
	printf 'GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n' >&$deaf
	scrape >/run/scraped
	periods=$(sample periods_total)
	sleep 1
	scrape >/run/scraped
	between 7 60 $(($(sample periods_total) - periods))
	ss -Htn sport = :9797 | awk '$3 > 0' | grep -q ESTAB
	echo 4096 131072 4194304 | tee /proc/sys/net/ipv4/tcp_{r,w}mem
	exec {silent}>&- {deaf}>&-
}

@test "more idle connections than the limit are dropped, and scraping goes on" {
	head -2 /run/pids | xargs kill
	sed -i 1,2d /run/pids
	(
		# shellcheck disable=SC2034 # they only have to stay open
		for _ in {1..70}; do exec {idle}<>/dev/tcp/127.0.0.1/9797; done
		scrape >/run/scraped
	)
	assert_equal "$(sample device_present)" 1
}

query() { "$GUEST/bin/busybox" wget -qO- "http://127.0.0.1:9090/api/v1/query?query=$1" | jq -er "$2"; }

@test "promtool accepts the metrics, and Prometheus scrapes them" {
	scrape | tee /run/scraped | promtool check metrics
	while read -r name; do grep -q "^# TYPE $name " /run/scraped; done < <(grep -oh 'iopace_[a-z_]*' examples/{alerts.yml,grafana.json} |
		sed -E 's/_(bucket|sum|count)$//' | sort -u)
	echo '{global: {scrape_interval: 1s}, scrape_configs: [{job_name: iopace, static_configs: [{targets: ["127.0.0.1:9797"]}]}]}' >/run/prometheus.yml
	lasting prometheus --config.file=/run/prometheus.yml --storage.tsdb.path=/run/tsdb --web.listen-address=127.0.0.1:9090
	sleep 5
	eventually 30 query 'iopace_ios_total>200' '.data.result[0]'
	assert_equal "$(query 'iopace_ios_total>200' '.data.result[].metric.class')" 'a"b\c'
}

# Each query of the dashboard, with its variables filled in as Grafana would.
# shellcheck disable=SC2016 # those are Grafana's
dashboard_queries() {
	jq -r '.panels[].targets[].expr | split("$__rate_interval") | join("5s") |
		split("$instance") | join(".*") | split("$resource") | join("array") | @uri' examples/grafana.json
}

@test "every query of the dashboard works, and has data unless it is about commits" {
	local queries
	mapfile -t queries < <(dashboard_queries)
	BATCH=jobs/batch lasting hog /dev/sda --runtime=600 --iodepth=32
	lasting victim /dev/sda --runtime=600
	sleep 4
	eventually 10 query 'iopace_opening' '.data.result[0]'
	"$GUEST/bin/busybox" wget -qO- "${queries[@]/#/http://127.0.0.1:9090/api/v1/query?query=}" >/run/answers
	assert_equal "$(jq -c '[.status, any(.data.result[]; .value[1] != "NaN")]' /run/answers)" \
		"$(jq -c '.panels[].targets[].expr | ["success", (contains("sync") | not)]' examples/grafana.json)"
	assert_equal "$(query iopace_neighbour_ios_per_second '.data.result[].metric.cgroup')" /jobs/batch
}
