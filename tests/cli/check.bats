#!/usr/bin/env bats
# shellcheck disable=SC2154 # bats sets $stderr
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	printf '[resource array]\ndevice=/dev/absent\n[class db]\ncgroup=/absent/\nlatency=P99 0.005s\n' >good.conf
}

@test "check prints the file normalised, and only warns of what this host lacks" {
	run --separate-stderr iopace check -c good.conf
	assert_success
	assert_line 'latency = p99=5ms'
	assert_line 'cgroup = /absent'
	assert_line 'gate = auto'
	[[ $stderr == *'warning: [resource array]: '*/dev/absent* ]]
}

@test "check and run refuse a bad file with its name and line" {
	echo 'wieght = 2' >>good.conf
	refused 2 'good.conf:6: unknown key "wieght" in [class db]; did you mean "weight"?' check -c good.conf
	refused 2 'good.conf:6: ' run -c good.conf
}

@test "run refuses an absent device" {
	refused 2 '/dev/absent' run -c good.conf
}

@test "a file that is absent, a folder or not text is named" {
	refused 2 'absent.conf: No such file' check -c absent.conf
	refused 2 'Is a directory' check -c .
	refused 2 'not a text file' check -c /bin/true
}

@test "output that cannot be written is a failure" {
	run bash -c 'iopace check -c good.conf >/dev/full'
	assert_failure 1
}

@test "every configuration in the docs is valid" {
	awk '/^```ini/ { file = ++n ".ini"; next } /^```/ { file = "" } file { print >file }' \
		"$BATS_TEST_DIRNAME"/../../{README.md,docs/*.md}
	local file
	for file in ./*.ini; do
		iopace check -c "$file"
	done
}

@test "check warns of a goal that the bands leave without a share" {
	printf '[band 0]\nup_to = 100iops\nshare = other 100%%\n' >>good.conf
	run --separate-stderr iopace check -c good.conf
	assert_success
	assert_line 'share = other 100%'
	[[ $stderr == *'[class db] has a goal, but no min and no share'* ]]
}
