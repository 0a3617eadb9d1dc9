# shellcheck shell=bash
# What the kernel offers in place of iopace, set by hand on the rigs. Each peer_NAME takes one value
# to sweep, and may know what iopace does not: the array, and the neighbour's requests.
# shellcheck source=tests/rig/network.sh
. tests/rig/network.sh

# The array serves a request in pieces of this size, each of which takes a spindle for one turn.
piece_kib=16

# The rig sets these.
spindles=4 service_us=2000 request_kib=4 direction=write

capacity_iops() { echo $((spindles * 1000000 / service_us)); }
request_pieces() { echo $(((request_kib + piece_kib - 1) / piece_kib)); }
disk_number() { cat /sys/block/sda/dev; }
cut_requests() { echo $piece_kib >$queue/max_sectors_kb; }

# peer_io_max PERCENT: of the capacity, in requests and in bytes.
peer_io_max() {
	local iops=$(($(capacity_iops) * $1 / 100))
	echo "$(disk_number)" {r,w}iops=$iops {r,w}bps=$((iops * piece_kib * 1024)) >$cgroups/batch/io.max
}

# peer_bfq IDLE_MS: weights of 1000 to 1.
peer_bfq() {
	modprobe bfq
	echo bfq >$queue/scheduler
	echo "$1" >$queue/iosched/slice_idle
	echo 0 >$queue/iosched/low_latency
	echo 1000 >$cgroups/db/io.bfq.weight
	echo 1 >$cgroups/batch/io.bfq.weight
}

# peer_hand_depth REQUESTS: BFQ in front of a short device queue.
peer_hand_depth() {
	peer_bfq 0
	cut_requests
	echo "$1" >/sys/block/sda/device/queue_depth
}

# cost_model IOPS BYTES_PER_SECOND
cost_model() { echo "$(disk_number)" ctrl=user {r,w}bps="$2" {r,w}{seq,rand}iops="$1" >$cgroups/io.cost.model; }

# cost_qos SETTING...
cost_qos() {
	echo 10000 >$cgroups/db/io.weight
	echo "$(disk_number)" enable=1 "$@" >$cgroups/io.cost.qos
}

peer_cost_defaults() { cost_qos ctrl=auto; }

# peer_cost_model PERCENT: the true model, and a p99 target of that part of the service time.
peer_cost_model() {
	cost_model "$(capacity_iops)" $(($(capacity_iops) * piece_kib * 1024))
	cost_qos ctrl=user {r,w}pct=99 {r,w}lat=$((service_us * $1 / 100)) min=25 max=150
}

# peer_hand_pace PERCENT: io.cost pinned as a pacer, with a model of that part of the capacity.
peer_hand_pace() {
	cut_requests
	cost_model $(($(capacity_iops) * $1 / 100)) $((1 << 37))
	cost_qos ctrl=user {r,w}pct=0 {r,w}lat=500 min=100 max=100
	echo 100 >$cgroups/db/io.weight
}

# peer_htb PERCENT: of the capacity, on the target, for the way that host 1's data takes. The leaf
# cuts up the packets that TCP has merged, which would pass as bursts.
peer_htb() {
	local interface=san0 side=dst bytes=$((request_kib * 1024 + 48))
	modprobe -a sch_htb sch_tbf cls_u32 cls_matchall act_mirred ifb
	if [[ $direction == write ]]; then
		interface=shaper side=src
		on_target ip link add shaper up type ifb
		on_target tc qdisc add dev san0 clsact
		on_target tc filter add dev san0 ingress matchall action mirred egress redirect dev shaper
	fi
	on_target tc -batch - <<-TC
		qdisc add dev $interface root handle 1: htb
		class add dev $interface parent 1: classid 1:1 htb quantum 1514 burst 1600 cburst 1600 \
			rate $((bytes * 1514 * $(capacity_iops) * $1 / 1448 / 100 / $(request_pieces)))bps
		qdisc add dev $interface parent 1:1 tbf rate 10gbit burst 5000 limit 64m
		filter add dev $interface parent 1: protocol ip u32 match ip $side ${nets[1]}.2 flowid 1:1
	TC
}

# A new disk has none of the settings, nor the virtual rate that io.cost keeps across them.
forget_local_peer() {
	scsi_down
	eventually 10 test ! -e /sys/block/sda
	plug array "$array" 0 $disk
	echo 100 >$cgroups/db/io.weight
}

forget_network_peer() {
	printf '%s\n' 'qdisc del dev san0 root' 'qdisc del dev san0 clsact' |
		on_target tc -force -batch - 2>/dev/null || true
	on_target ip link del shaper 2>/dev/null || true
}
