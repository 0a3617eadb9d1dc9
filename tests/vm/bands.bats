#!/usr/bin/env bats
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

# A slow array, of 1,000 IO/s, takes the emulator less time.
setup_file() {
	local_up 4 4000
	mkdir $cgroups/web
}

# two_classes RESOURCE_LINES CLASS_LINES [MORE]
two_classes() {
	run_config --trace /run/trace.csv <<-CONF
		[resource array]
		device = $disk
		$1
		[class db]
		cgroup = /db
		$2
		[class web]
		cgroup = /web
		$2
		${3-}
	CONF
}

@test "bands divide a max, and lend what one class leaves" {
	two_classes 'max = 300iops' '' $'[band 0]\nup_to = 100iops\nshare = db 50%, web 50%\n[band 1]\nshare = db 100%'
	MEASURE=2 BATCH=db hog $disk &
	(MEASURE=2 BATCH=web hog $disk --iodepth=8)
	wait $!
	near 15 250 "$(iops db)"
	near 30 50 "$(iops web)"
	(MEASURE=2 BATCH=web hog $disk --iodepth=8)
	near 15 300 "$(iops web)"
}

@test "learning moves share to the class over its goal, and status shows it" {
	two_classes $'max = 400iops\nlearn_period = 1s' 'latency = mean=60ms'
	BATCH=db spawn hog $disk --rw=randread --iodepth=16 --runtime=600
	BATCH=web spawn hog $disk --rw=randread --iodepth=3 --runtime=600
	has_borrowed() { (($(class db moved_percent) >= 15)); }
	eventually 15 has_borrowed
	between 250 370 "$(class db max_iops)"
	run iopace status
	assert_line --regexp ' db[, ] .*borrows [0-9]+%'
	assert_line --regexp ' web[, ] .*lends [0-9]+%'

	iopace sim scenarios/disk.ini --trace /run/simulated.csv
	assert_equal "$(head -1 /run/simulated.csv)" "$(head -1 /run/trace.csv)"
}

@test "integral and autogain hold a goal" {
	local controller
	for controller in integral autogain; do
		protect mean=10ms --controller $controller
		MEASURE=2 contend $disk $disk
		between 4000 12500 "$(mean_us db)"
		between 700 1000 "$(iops batch)"
		stop_daemon
	done
}

@test "exec runs a command and its children in a class, and gives its status" {
	run_config <<-CONF
		[resource array]
		device = $disk
		[class jobs]
		cgroup = /jobs/job-*
		max = 100iops
		[class parent]
		cgroup = /parent
		[class unit]
		unit = absent.service
	CONF
	iopace exec --class jobs -- bash -c "fio --name=job --filename=$disk --direct=1 --rw=randread \
		--time_based --ramp_time=1 --runtime=2 --output-format=json --output=/run/job.json; true"
	near 20 100 "$(iops job)"
	run iopace exec --class jobs bash -c 'cat /proc/self/cgroup; exit 7'
	assert_failure 7
	assert_output '0::/jobs/job-iopace-exec'

	run iopace exec --class unit -- true
	assert_failure 1
	assert_output --partial 'nothing of the class unit is running'
	run iopace exec --class jobs -- absent-program
	assert_failure 1
	assert_output --partial 'cannot run absent-program'

	stop_daemon
	mkdir -p $cgroups/parent/child
	echo +memory >$cgroups/parent/cgroup.subtree_control
	run iopace exec --class parent -c /run/test.conf -- cat /proc/self/cgroup
	assert_output '0::/parent/iopace-exec'
}

@test "calibrate finds the array's figures, writes nothing, and prints a valid section" {
	local name
	bare_up small 4 8000
	name=${bare##*/}
	iopace calibrate --device "/dev/$name" --accuracy 50% >/run/found.conf 2>/run/progress
	cat /run/progress /run/found.conf
	assert_equal "$(awk '{ print $5 }' "/sys/block/$name/stat")" 0
	grep -q 'warning: .*will be slowed' /run/progress
	grep -q '13 of 13' /run/progress
	near 15 500 "$(sed -n 's/.*The maximum is \([0-9]*\) IO.*/\1/p' /run/found.conf)"
	grep -Eq '^# low = [0-9]+iops at 8(\.[0-9]+)?ms' /run/found.conf
	grep -Eq '^# R\^2 is 0\.[1-9]' /run/found.conf
	sed -E 's/^# (controller = autogain|low|high)/\1/' /run/found.conf >/run/autogain.conf
	sed -E 's/^# (controller = integral|gain)/\1/' /run/found.conf >/run/integral.conf
	iopace check -c /run/autogain.conf | grep '^high = '
	iopace check -c /run/integral.conf | grep '^gain = '
}
