#!/usr/bin/env bats
# An installation from source, in the guest of tests/clone/run. Each test goes on from the last.
# shellcheck source=tests/rig/network.sh
. tests/rig/network.sh
# shellcheck source=tests/vm/systemd.bash
. "$BATS_TEST_DIRNAME/../vm/systemd.bash"

setup_file() {
	host_up
	make -s -C "${CLONE:?run make test-clone}" install
	mount -t tmpfs empty "$CLONE"
	forget_compilers
	systemctl start $db backup.service
}

@test "without its checkout, protect holds a goal" {
	assert_equal "$(command -v iopace)" /usr/local/bin/iopace
	start_daemon protect $db --device $disk --latency p99=40ms
	holds
	stop_daemon
	rm /run/iopace.log
}

@test "so does the service, with the example's device and goal changed" {
	install -D -m 644 /usr/local/share/doc/iopace/examples/iopace.conf /etc/iopace/iopace.conf
	sed -i "s|^device = .*|device = $disk|; s|p99=5ms|p99=40ms|" /etc/iopace/iopace.conf
	iopace check
	systemctl enable --now iopace
	holds
}

# Two sessions of one portal are told apart by LIO's tracepoint, which needs the most of the sandbox.
@test "on a storage server, the service's sandbox lets it name and pace an initiator, and trace" {
	systemctl stop iopace $db backup.service
	scsi_down
	iscsi_up
	log_in 2 lv1 "${nets[1]}.1" /dev/sdc
	cat >/etc/iopace/iopace.conf <<-CONF
		[resource array]
		device = $array
		[class tenant]
		initiator = $iqn:host2
		max = 50iops
	CONF
	mkdir /run/systemd/system/iopace.service.d
	cat >/run/systemd/system/iopace.service.d/test.conf <<-UNIT
		[Service]
		NetworkNamespacePath=/run/netns/target
		LogsDirectory=iopace
		ExecStart=
		ExecStart=/usr/local/bin/iopace run --trace /var/log/iopace/trace.csv
	UNIT
	systemctl daemon-reload
	systemctl start iopace
	rm -r /run/systemd/system/iopace.service.d
	(WARMUP=4 hog /dev/sdc --iodepth=8)
	near 25 50 "$(iops batch)"
	(WARMUP=1 MEASURE=2 hog /dev/sdb --iodepth=8)
	between 150 260 "$(iops batch)"
	refute_regex "$(journalctl -o cat -u iopace)" 'warning|cannot'
	grep -q ,tenant, /var/log/iopace/trace.csv
}

@test "uninstall leaves nothing" {
	systemctl disable --now iopace
	umount "$CLONE"
	make -s -C "$CLONE" uninstall
	rm -r /etc/iopace
	assert_equal "$(traces)" ''
}

@test "an upgrade of its package restarts a running service, and leaves a stopped one stopped" {
	local deb=("$CLONE"/build/iopace_*.deb) before
	forget_packages "${deb[0]}"
	dpkg --install "${deb[0]}"
	configure p99=40ms
	systemctl enable --now iopace
	before=$(systemctl show -p MainPID iopace)
	dpkg --install "${deb[0]}"
	systemctl is-active iopace
	assert_not_equal "$(systemctl show -p MainPID iopace)" "$before"
	systemctl stop iopace
	dpkg --install "${deb[0]}"
	assert_equal "$(systemctl is-active iopace) $(systemctl is-enabled iopace)" 'inactive enabled'
}

@test "a daemon does not wait for a systemd that is stalled" {
	# PID 1 cannot be stopped, so a socket that never answers stands in for it.
	mv /run/systemd/private{,.real}
	# shellcheck disable=SC2016 # perl's variable
	spawn perl -MIO::Socket::UNIX -e '$s = IO::Socket::UNIX->new(Local => shift, Listen => 8); sleep 60' \
		/run/systemd/private
	eventually 5 test -S /run/systemd/private
	start_daemon protect job.service --device $disk --latency 40ms
	refute grep -w io $cgroups/cgroup.subtree_control
	end_loads
	eventually 5 grep -w io $cgroups/system.slice/cgroup.subtree_control
	grep -q 'enabling it directly' /run/iopace.log
	stop_daemon
	refute grep -w io $cgroups/cgroup.subtree_control
}
