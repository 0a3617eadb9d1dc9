#!/usr/bin/env bats
# init: systemd
# The package's life on one host, from its installation to its purge: each test goes on from the last.
# shellcheck source=tests/vm/systemd.bash
. "$BATS_TEST_DIRNAME/systemd.bash"

deb=(build/deb/iopace_*.deb)
backup=$cgroups/system.slice/backup.service

setup_file() {
	host_up
	forget_packages "${deb[0]}"
	forget_compilers
	systemctl start $db backup.service
	settings >/run/before
}

# The service has systemd load BFQ, which stays on offer.
settings() { sed '/system-modprobe.slice/d; s/ bfq//' <<<"$(snapshot)"; }

property() { systemctl show --value -p "$1" iopace; }
is_put_back() { [[ $(settings) == "$(</run/before)" ]]; }
all_is_put_back() { eventually 5 is_put_back || assert_equal "$(settings)" "$(</run/before)"; }

@test "the package installs, and neither starts nor enables the service" {
	dpkg --install "${deb[0]}"
	assert_equal "$(command -v iopace)" /usr/bin/iopace
	assert_equal "$(property ActiveState) $(property UnitFileState)" 'inactive disabled'
	all_is_put_back
}

@test "the service turns the io controller on, and holds a goal for a unit that restarts" {
	refute grep -w io $cgroups/cgroup.subtree_control
	configure p99=40ms
	systemctl enable --now iopace
	assert_equal "$(field gate)" depth
	eventually 10 is_throttled
	holds
	between 140 260 "$(class backup iops)"
	refute_regex "$(journalctl -o cat -u iopace)" 'warning|cannot'
}

# The kernel makes a cgroup's io files anew when the controller is turned off and on.
@test "the goal and the controller outlast a reload of systemd" {
	local file
	file=$(stat -c %i $backup/io.stat)
	holds systemctl daemon-reload
	assert_equal "$(stat -c %i $backup/io.stat)" "$file"
}

@test "a stalled daemon is replaced" {
	local stalled
	stalled=$(property MainPID)
	kill -STOP "$stalled"
	# Idle seconds cost the guest no real time.
	echo 1 | tee $backup/cgroup.freeze "$cgroups"/system.slice/*/$db/cgroup.freeze
	sleep 12
	echo 0 | tee $backup/cgroup.freeze "$cgroups"/system.slice/*/$db/cgroup.freeze
	[[ ! -e /proc/$stalled ]]
	eventually 10 is_throttled
	assert_equal "$(property NRestarts)" 1
}

@test "the episode that the stalled daemon was killed in is in the history and the journal" {
	assert_equal "$(iopace history --json | jq -c '.episodes[-1] | [.class, .ending, .neighbours[0].name, .duration_s > 5]')" \
		'["db","interrupted","backup.service",true]'
	assert_equal "$(journalctl -u iopace -o cat --output-fields=IOPACE_NEIGHBOUR IOPACE_CLASS=db)" backup.service
}

@test "a stop puts everything back, and so does SIGKILL to the daemon and its watchdog" {
	systemctl stop iopace
	assert_equal "$(property Result)" success
	all_is_put_back

	mkdir /run/systemd/system/iopace.service.d
	printf '[Service]\nRestartSec=1h\n' >/run/systemd/system/iopace.service.d/later.conf
	systemctl daemon-reload
	systemctl start iopace
	eventually 10 is_throttled
	systemctl kill --signal=KILL iopace
	all_is_put_back
	assert_equal "$(property SubState)" auto-restart
	rm -r /run/systemd/system/iopace.service.d
	systemctl stop iopace
}

@test "reload applies a file or refuses it, and systemd's own limit and weight stand throughout" {
	local daemon_pid
	systemctl start iopace
	daemon_pid=$(property MainPID)
	systemctl set-property --runtime backup.service "IOReadIOPSMax=$disk 7" IOWeight=300
	echo 'max = 100iops' >>/etc/iopace/iopace.conf
	systemctl reload iopace
	eventually 5 grep -E 'riops=7 wiops=(9.|10.)$' $backup/io.max

	echo 'latancy = 5ms' >>/etc/iopace/iopace.conf
	run systemctl reload iopace
	assert_failure
	systemctl daemon-reload
	eventually 5 grep -E 'riops=7 wiops=(9.|10.)$' $backup/io.max
	assert_equal "$(head -1 $backup/io.weight) $(property MainPID)" "default 300 $daemon_pid"

	systemctl stop iopace
	eventually 5 test ! -e "$cgroups/iopace-io-$daemon_pid-1.service"
	assert_equal "$(<$backup/io.max)" '8:0 rbps=max wbps=max riops=7 wiops=max'
	assert_equal "$(<$backup/io.weight)" 'default 300'
}

@test "removing the package stops the service and undoes its settings, and purging leaves nothing" {
	settings >/run/before
	configure p99=40ms
	systemctl start iopace
	eventually 10 is_throttled
	dpkg --remove iopace
	all_is_put_back
	assert_equal "$(grep -sx iopace /proc/[0-9]*/comm)" ''
	[[ -s /var/lib/iopace/history.jsonl ]]
	dpkg --purge iopace
	[[ ! -e /var/lib/iopace ]]
	assert_equal "$(traces)" ''
}
