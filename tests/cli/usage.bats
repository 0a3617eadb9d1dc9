#!/usr/bin/env bats
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

@test "--help lists every command, and each command has its own" {
	local command
	for command in protect auto run check status top history doctor reload limit exec reset calibrate sim report; do
		run iopace --help
		assert_success
		assert_line --regexp "^  $command "
		run iopace "$command" --help
		assert_success
		assert_line --partial "Usage: iopace $command"
	done
}

@test "--version prints the version" {
	run iopace --version
	assert_success
	assert_output --regexp '^iopace [0-9]+\.[0-9]+\.[0-9]+$'
}

@test "a wrong command or option gets one line and status 2" {
	refused 2 'no command given'
	refused 2 'did you mean "protect"?' protcet
	refused 2 'did you mean "--latency"?' protect /db --latancy=5ms
	refused 2 'unknown option "-x"' status -x
	refused 2 '--device needs a value' protect /db --device
	refused 2 '--device needs a value' protect /db --device --latency 5ms
	refused 2 '--json takes no value' status --json=yes
	refused 2 'status takes no --gate' status --gate cap
	refused 2 'unexpected argument "now"' reset now
	refused 2 'given twice' protect /db --device /dev/absent --latency 5ms --latency 6ms
}

@test "protect names what is missing or wrong" {
	refused 2 'WHO is missing' protect --device /dev/absent --latency 5ms
	refused 2 '--device is missing' protect 192.0.2.2 --latency 5ms
	refused 2 '--latency is missing' auto --device /dev/absent
	refused 2 'takes no --dry-run' protect /db --device /dev/absent --save --dry-run
	refused 2 'takes no --config without --save' protect /db --device /dev/absent -c file
	refused 2 'has no unit' protect /db --device /dev/absent --latency p99=5
	refused 2 'did you mean "depth"?' protect /db --device /dev/absent --latency 5ms --gate deph
	refused 2 'neither a cgroup' protect db --device /dev/absent --latency 5ms
	refused 2 'root cgroup' protect / --device /dev/absent --latency 5ms
}

@test "a wrong device is named" {
	refused 2 '/dev/absent: No such file' protect /db --device /dev/absent --latency 5ms
	refused 2 'neither a block device nor a mount point' protect /db --device /dev/null --latency 5ms
	refused 2 'not on a block device' protect /db --device /proc --latency 5ms
	refused 2 'volume group "absent"' protect /db --device absent --latency 5ms
	refused 2 'no block device has the number 4095:7' protect /db --device 4095:7 --latency 5ms
	cd "$BATS_TEST_TMPDIR"
	mkdir inactive
	refused 2 'for the file, write ./inactive' protect /db --device inactive --latency 5ms
}

@test "an instance's name cannot lead out of its folder" {
	refused 2 'letters, digits' --instance ../etc status
	refused 2 'pinned map' --instance stats status
}

@test "status without a daemon fails and says how to start one" {
	refused 1 'no daemon is running' --instance "absent-$$" status --json
}

@test "top and doctor name a wrong device before they look at anything" {
	refused 2 '/dev/absent: No such file' top --device /dev/absent
	refused 2 '/dev/absent: No such file' doctor --device /dev/absent
}

@test "control characters in an argument do not reach the terminal" {
	refused 2 '/dev/a\x1b[2J\x0ab' protect /db --device $'/dev/a\e[2J\nb' --latency 5ms
}

@test "exec names what is missing, before it touches a cgroup" {
	cd "$BATS_TEST_TMPDIR"
	printf '[resource r]\ndevice = /dev/absent\n[class far]\ninitiator = 192.0.2.1\n' >test.conf
	refused 2 '--class is missing' exec -- true
	refused 2 'CMD is missing' exec --class db --
	refused 2 'there is no class "db"' exec --class db -c test.conf -- true --help
	refused 2 'there is no class "db"' exec --class db -c test.conf true --json
	refused 2 'no cgroup or unit' exec --class far -c test.conf -- true
}

@test "calibrate names what is wrong, before any load" {
	refused 2 '--device is missing' calibrate
	refused 2 '/dev/absent: No such file' calibrate --device /dev/absent
	refused 2 '--accuracy: "5" is not a percentage' calibrate --device /dev/absent --accuracy 5
	refused 2 '--size: "4" is not a size' calibrate --device /dev/absent --size 4
}

@test "protect --save writes a file that means the same, and overwrites none" {
	cd "$BATS_TEST_TMPDIR"
	run -0 iopace protect 'postgresql@15-main.service' --gate pace --save -c saved.conf
	assert_output --partial 'systemctl enable --now iopace'
	assert_equal "$(iopace check -c saved.conf 2>/dev/null)" "$(<saved.conf)"
	run -0 cat saved.conf
	assert_line 'device = *'
	assert_line 'gate = pace'
	assert_line 'latency = auto'
	assert_line 'sync_latency = auto'
	refused 1 'saved.conf exists already' protect /other --save -c saved.conf
	assert_equal "$(grep -c postgresql saved.conf) $(echo saved*)" '2 saved.conf'
	iopace protect /db --device ./data --save -c relative.conf
	grep -q "^device = \"\\?$PWD/.*data" relative.conf
}
