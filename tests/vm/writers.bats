#!/usr/bin/env bats
# A log's commits beside a writer, under a goal for I/O alone.
# shellcheck source=tests/vm/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"
# shellcheck source=tests/rig/commits.sh
. tests/rig/commits.sh

setup_file() {
	KEEP=1 local_up
	warm dd rm build/guest/commit
	file_system_up ext4 $disk 300
	log_up /mnt/log
}

teardown() {
	end_background
	end_test
	rm -f /mnt/copy
}

# Uncontrolled, a commit takes 2 s. The array writes 31 MB/s. The writer pauses twice in the last five seconds.
@test "a commit that stalls in the journal is noticed, and the gate stays closed through the writer's pauses" {
	local from_kb
	protect p99=15ms
	in_background batch copy_file bs=1M count=64 conv=fsync
	sleep 1.2
	commit_for 3 /mnt/log append
	has_logged 'violated: db has waited .* for a commit'

	from_kb=$(written_kb)
	commit_for 5 /mnt/log overwrite
	between 2000 18750 "$tail_us"
	between 35 50 "$commits_per_s"
	between 24000 32000 $((($(written_kb) - from_kb) / 5))
	assert_equal "$(iopace history --json | jq -r '.episodes[0].neighbours[0] | "\(.name) \(.processes[0])"')" 'batch dd'
}

@test "a commit that waits for a limit that the operator has set is a violation, and the limit is named" {
	echo 3 >/proc/sys/vm/drop_caches
	within batch cat /mnt/log >/dev/null
	protect p99=15ms
	iopace limit /batch 3MB/s
	in_background batch copy_file bs=64k count=1500 oflag=direct
	commit_for 4 /mnt/log overwrite
	assert_equal "$(field state)" violated
	assert_regex "$(field reason)" "db's commits .* of /?batch, which is limited to 3 MB/s"
}
