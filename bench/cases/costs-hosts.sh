# shellcheck shell=bash
# The cases of bench/run for what a cluster costs: simulated hosts on a real NATS server.
# shellcheck source=tools/cache.sh
. tools/cache.sh

# server_load PID: prints the server's percent of a core every 2 s.
server_load() {
	local before_ticks ticks
	while ticks=$(awk '{ print $14 + $15 }' "/proc/$1/stat" 2>/dev/null); do
		[[ ! ${before_ticks-} ]] || echo $(((ticks - before_ticks) * 100 / 2 / $(getconf CLK_TCK)))
		before_ticks=$ticks
		sleep 2
	done
}

# simulated_hosts COUNT: a host's traffic must stay flat, and the holder's grow no faster than COUNT.
simulated_hosts() {
	local server result
	ip link set lo up
	: >/run/nats.log
	"$cache/nats/usr/sbin/nats-server" -js -sd /run/nats -a 127.0.0.1 -p 4220 -l /run/nats.log &
	server=$!
	until grep -q 'Server is ready' /run/nats.log; do kill -0 $server && sleep 0.1 || return; done
	server_load $server >/run/load &
	result=$(build/bench/hosts 4220 "$1" 2>/run/hosts.log) || { tail -1 /run/hosts.log >&2; return 1; }
	figure 'CPU of the server' - "$(tail -1 /run/load)" '<=' 100 %
	kill $server
	wait
	figure 'messages of a host, in and out' - "$(jq .host.messages_per_second <<<"$result")" '<=' 25 /s
	figure 'their size' - "$(jq '.host.bytes_per_second / 1000 | round' <<<"$result")" '<=' 25 kB/s
	figure 'CPU of a host' - "$(jq .host.cpu_percent <<<"$result")" '<=' 0.3 %
	figure 'messages of the holder' - "$(jq .holder.messages_per_second <<<"$result")" '<=' $((12 * $1 + 40)) /s
	figure 'their size' - "$(jq '.holder.bytes_per_second / 1000 | round' <<<"$result")" '<=' $((5 * $1 + 50)) kB/s
	figure 'CPU of the holder' - "$(jq .holder.cpu_percent <<<"$result")" '<=' 100 %
	figure 'median time to agree' - "$(jq .median_ms <<<"$result")" '<=' 500 ms
	figure 'longest of 21' - "$(jq .longest_ms <<<"$result")" '<=' 1000 ms
}

case_cost_hosts_10() { simulated_hosts 10; }
case_cost_hosts_100() { simulated_hosts 100; }
case_cost_hosts_1000() { simulated_hosts 1000; }
