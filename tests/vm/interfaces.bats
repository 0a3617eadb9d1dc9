#!/usr/bin/env bats
# What the packet gate finds on an interface, and leaves there.
# shellcheck source=tests/vm/network.bash
. "$BATS_TEST_DIRNAME/network.bash"

setup_file() {
	array_up 4 4000
	network_up numtxqueues 2
	check_checksums
	volumes_up 1
	initiator_up
	lio_export lv0 0.0.0.0 /dev/dm-0
	log_in 1 lv0 "${nets[1]}.1" /dev/sda
	printf '[resource array]\ndevice = /dev/dm-0\n[class tenant]\ninitiator = 0.0.0.0/0\nmax = 200iops\n' >/run/tenant.conf
}

teardown() {
	end_test
	on_target tc qdisc del dev san0 root 2>/dev/null || true
	on_target tc qdisc del dev san0 clsact 2>/dev/null || true
}

# is_paced INTERFACE: and is afterwards as it was.
is_paced() {
	local before
	before=$(tc_state "$1")
	serve run -c /run/tenant.conf
	near 15 200 "$(rate /dev/sda --iodepth=64 --rw=randread --bs=16k)"
	assert_harmless
	stop_daemon
	assert_equal "$(tc_state "$1")" "$before"
}

@test "an administrator's fq and filters stay, and a filter sees each packet once" {
	local sent
	on_target tc qdisc add dev san0 root handle 7: fq flow_limit 20
	on_target tc qdisc add dev san0 clsact
	on_target tc filter add dev san0 egress matchall action continue
	is_paced san0
	sent=$(on_target tc -s -j qdisc show dev san0 root | jq '.[0].bytes')
	near 10 "$sent" "$(on_target tc -s -j filter show dev san0 egress | jq '.[1].options.actions[0].stats.bytes')"
}

@test "traffic is paced ahead of a tcx program that ends the chain, and of one that comes later" {
	spawn nsenter --net=/run/netns/target build/guest/end_chain san0
	sleep 0.2
	serve run -c /run/tenant.conf
	near 15 200 "$(rate /dev/sda)"
	spawn nsenter --net=/run/netns/target build/guest/end_chain san0
	sleep 11
	near 15 200 "$(rate /dev/sda)"
	kill -0 "${started[0]}"
	kill -0 "${started[1]}"
}

@test "status flags a class that no initiator matches" {
	sed "s/0.0.0.0.0/$iqn:hots1/" /run/tenant.conf >/run/slip.conf
	serve run -c /run/slip.conf
	assert_equal "$(iopace status --json | jq -r '.warnings[].text')" \
		"no initiator matches $iqn:hots1 yet (did you mean $iqn:host1?)"
}

@test "any other qdisc of an administrator's is named, and not replaced" {
	local before
	on_target tc qdisc add dev san0 root handle 1: htb
	before=$(tc_state)
	run -1 on_target iopace protect "$batch" --device /dev/dm-0 --latency 5ms --gate packets
	assert_output --partial 'san0 has the qdisc htb'
	assert_equal "$(tc_state)" "$before"
}

@test "two daemons share an interface, and the last one to leave puts it back" {
	local before second
	before=$(tc_state)
	serve protect "$db" --device /dev/dm-0 --latency 1s --gate observe
	iopace limit "$batch" 900iops
	nsenter --net=/run/netns/target iopace --instance second run -c /run/tenant.conf 3>&- &
	second=$!
	eventually 20 iopace --instance second status
	stop_daemon
	near 15 200 "$(rate /dev/sda)"
	kill "$second"
	wait "$second"
	assert_equal "$(tc_state)" "$before"
}

# ifb is the guest's only device with mq by default, and it sends nothing, so its session has no pings.
@test "each queue of a multi-queue card gets fq, and its default back" {
	local before
	modprobe ifb numifbs=0
	on_target ip link add card7 numtxqueues 3 up type ifb
	log_in 0 lv0 "${nets[0]}.1" /dev/sdb \
		'node.conn[0].timeo.noop_out_interval' 0 'node.conn[0].timeo.noop_out_timeout' 0
	on_target ip route add "$db" dev card7
	before=$(tc_state card7)
	serve run -c /run/tenant.conf
	run on_target tc -j qdisc show dev card7
	stop_daemon
	on_target ip route del "$db" dev card7
	log_out 0 lv0
	assert_equal "$(jq -r 'map(.kind) | sort | join(" ")' <<<"$output")" 'clsact fq fq fq mq'
	assert_equal "$(tc_state card7)" "$before"
}

@test "traffic is paced on a multi-queue card" {
	on_target tc -batch - <<-COMMANDS
		qdisc add dev san0 root handle 1: mq
		qdisc add dev san0 parent 1:1 handle 2: fq
		qdisc add dev san0 parent 1:2 handle 3: fq
	COMMANDS
	is_paced san0
}

@test "traffic is paced through a VLAN on a bridge on a bond" {
	modprobe -a bonding bridge 8021q
	log_out 1 lv0
	ip link add host1 type veth peer name san1 netns target
	ip link add link host1 name host1.7 type vlan id 7
	ip addr add 198.18.0.2/24 dev host1.7
	ip link set host1 up
	on_target ip -batch - <<-COMMANDS
		link add bond7 type bond
		link set san1 master bond7
		link add bridge7 type bridge
		link set bond7 master bridge7 up
		link set bridge7 up
		link add link bridge7 name vlan7 up type vlan id 7
		addr add 198.18.0.1/24 dev vlan7
	COMMANDS
	ip link set host1.7 up
	log_in 1 lv0 198.18.0.1 /dev/sda
	is_paced vlan7
	log_out 1 lv0
}
