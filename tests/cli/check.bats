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

@test "a tab in a cgroup's path survives check's output" {
	printf 'cgroup = "/a\tb"\n' >>good.conf
	run -0 --separate-stderr iopace check -c good.conf
	assert_line $'cgroup = "/a\tb"'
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
		"$BATS_TEST_DIRNAME"/../../{README.md,docs/*/*.md}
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

# sections COUNT FORMAT: each %d of the format is the section's number.
sections() { awk -v count="$1" -v format="$2" 'BEGIN { for (i = 0; i < count; i++) printf format, i, i, i }'; }

@test "past each limit a file is refused" {
	sections 8193 '[resource r%d]\n' >resources.conf
	refused 2 'resources.conf:8193: more than the limit of 8192 resources' check -c resources.conf
	sections 16385 '[class c%d]\n' >classes.conf
	refused 2 'classes.conf:16385: more than the limit of 16384 classes' check -c classes.conf
	sections 1025 '[band %d]\n' >bands.conf
	refused 2 'bands.conf:1025: more than the limit of 1024 bands' check -c bands.conf
	refused 2 'limit of 16 bands on [resource array]' \
		check -c <(cat good.conf && sections 17 '[band %d]\nup_to = 1%02diops\nshare = db 100%%\n')
	refused 2 ':261: cgroup: more than the limit of 256 values' check -c <(cat good.conf && sections 256 'cgroup = /%d\n')
	refused 2 'longer than 63 bytes' check -c <(printf '[class %064d]\n' 0)
	refused 2 'longer than 64 KiB' check -c <(printf 'version = %065536d\n' 1)
	refused 2 'larger than the limit of 4096 KiB' check -c <(yes '#')
}

# Comparing each class with each resource would take over ten seconds.
@test "the last check of the largest file is reached at once" {
	{
		sections 8192 '[resource r%d]\ndevice = /dev/absent%d\nmax = 1M iops\n'
		sections 16383 "[class c%d]\ncgroup = /c%d\nmin = 5iops\nresource = $(sections 8 'r818%d ')\n"
		sections 16 '[band %d]\nup_to = 1%02diops\nshare = other 100%%\n'
		printf '[class last]\ncgroup = /c9999\n'
	} >large.conf
	ulimit -S -t 2
	refused 2 '/c9999 is in both [class c9999] and [class last]' check -c large.conf
}

@test "containers, pods and machines are printed as they are matched" {
	printf '%s\n' 'container = 0123456789AB' 'pod = 2C4B2241_5c01_11e9_8e4e_42010a800002' 'machine = "my_db 1"' >>good.conf
	run iopace check -c good.conf
	assert_success
	assert_line 'container = 0123456789ab'
	assert_line 'pod = 2c4b2241-5c01-11e9-8e4e-42010a800002'
	assert_line 'machine = mydb1'
	refused 2 "is neither a container's name nor its id" protect container:postgres:15 --device /dev/absent --latency 5ms
	refused 2 "is not a pod's UID" limit pod:db-0 50iops
}

@test "names of containers and pods, and the section for Kubernetes, are printed so that they load again" {
	printf '%s\n' 'container = My_DB.1 web-*' 'pod = kube-system/etcd-*' '[daemon]' 'container_socket = unix:///absent.sock' \
		'[kubernetes]' 'server = [::1]:6443/' >>good.conf
	run --separate-stderr iopace check -c good.conf
	assert_success
	assert_line 'container = My_DB.1'
	assert_line 'pod = kube-system/etcd-*'
	assert_line 'container_socket = /absent.sock'
	assert_line 'server = https://[::1]:6443'
	assert_equal "$(iopace check -c <(echo "$output") 2>/dev/null)" "$output"
	unset NODE_NAME
	refused 2 '[kubernetes] has no node' run -c good.conf
}

@test "the program is not linked to libcurl" {
	run -0 ldd "$(type -P iopace)"
	refute_output --partial libcurl
}

@test "options take quantities as a file does" {
	local goal
	for goal in '2,5 ms' 'P99 500µs' 'p99=5ms mean=1ms'; do
		refused 2 '/dev/absent: No such file' protect machine:db --device /dev/absent// --latency "$goal" --gate CAP
	done
	refused 1 'no daemon is running' --instance "absent-$$" limit /db/ '10K IOPS'
	refused 2 'may mean bits' limit /db 200Mb/S
	refused 2 'may mark thousands' limit /db 1,000iops
	refused 2 'may mark thousands' limit 192.0.2.1 1,000us
}
