# shellcheck shell=bash disable=SC2034
# Several hosts on one array: a daemon for each, under its own --instance, and NATS between them.
# shellcheck source=tests/rig/network.sh
. tests/rig/network.sh

PATH=$PATH:$GUEST/../nats/usr/sbin
declare -gA host_pids=() nats_pids=()
nats_address=127.0.0.1

listens() { grep -q 'Server is ready' "/run/nats$1.log"; }

# nats_start N [OPTION...]: server N, on port 422N.
nats_start() {
	: >"/run/nats$1.log"
	nats-server -js -sd "/run/nats$1" -a "$nats_address" -p "422$1" -n "n$1" -l "/run/nats$1.log" "${@:2}" 3>&- &
	nats_pids[$1]=$!
	eventually 20 listens "$1"
}

# nats_up [COUNT]: one server, or a cluster of that many. It leaves their URLs in $servers.
nats_up() {
	local n routes='' options=()
	warm nats-server
	servers=
	for ((n = 0; n < ${1:-1}; n++)); do
		servers+=" nats://$nats_address:422$n"
		routes+=",nats://127.0.0.1:622$n"
	done
	for ((n = 0; n < ${1:-1}; n++)); do
		((${1:-1} == 1)) || options=(--cluster_name lab --cluster "nats://127.0.0.1:622$n" --routes "${routes#,}")
		nats_start $n "${options[@]}"
	done
}

nats_kill() {
	kill -KILL "${nats_pids[$1]}"
	wait "${nats_pids[$1]}" 2>/dev/null || true
	unset "nats_pids[$1]"
}

# on HOST ARG...: iopace, for that host's daemon.
on() { iopace --instance "$@"; }

answers() { on "$1" status >/dev/null 2>&1; }

# host_up HOST DEVICE <<<TEXT: the text goes on from the resource's device. Its log is /run/HOST.log,
# and it runs in the network namespace $IN_NAMESPACE, if that is set.
host_up() {
	printf '[cluster]\nserver =%s\nhost = %s\n[resource array]\ndevice = %s\n%s\n' \
		"$servers" "$1" "$2" "$(cat)" >"/run/$1.conf"
	${IN_NAMESPACE:+nsenter --net="/run/netns/$IN_NAMESPACE"} \
		iopace --instance "$1" run -c "/run/$1.conf" --trace "/run/$1.csv" 2>"/run/$1.log" 3>&- &
	host_pids[$1]=$!
	eventually 20 answers "$1" || { cat "/run/$1.log" >&2; return 1; }
}

# host_down HOST [SIGNAL]
host_down() {
	kill -"${2:-TERM}" "${host_pids[$1]}"
	wait "${host_pids[$1]}" 2>/dev/null || true
	unset "host_pids[$1]"
}

# shows HOST FILTER: whether that holds of its status. r is the resource.
shows() { on "$1" status --json | jq -e "def r: .resources[0]; $2" >/dev/null; }

cluster_down() {
	local name
	for name in "${!host_pids[@]}"; do host_down "$name"; done
	for name in "${!nats_pids[@]}"; do nats_kill "$name"; done
	rm -rf /run/nats[0-9]
}

# initiators_up COUNT: each logs in to a volume of its own, and sees it as ${disks[N]}.
disks=(/dev/sd{a..h})
initiators_up() {
	local n
	network_up
	volumes_up "$1"
	initiator_up
	for ((n = 0; n < $1; n++)); do
		lio_export "lv$n" "${nets[n % ${#nets[@]}]}.1" "/dev/dm-$n"
		log_in $n "lv$n" "${nets[n % ${#nets[@]}]}.1" "${disks[n]}"
	done
	echo +io >$cgroups/cgroup.subtree_control
}
