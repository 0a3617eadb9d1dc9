#!/usr/bin/env bats
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

@test "a wrong limit is refused before any daemon is asked" {
	refused 2 'RATE, DELAY or off is missing' limit 192.0.2.2
	refused 2 'for initiators only' limit /batch 5ms
	refused 2 'longest delay' limit 192.0.2.2 2s
	refused 2 'is no limit' limit 192.0.2.2 500
	refused 2 'may mean bits' limit 192.0.2.2 100Mb/s
	refused 2 'not an initiator' limit 192.0.2.300 off
	refused 2 'neither a cgroup' limit batch 5iops
}

@test "a limit needs a daemon" {
	refused 1 'no daemon is running' --instance absent limit 192.0.2.2 500iops
}

@test "auto refuses a wrong goal, gate or device" {
	refused 2 '--latency is missing' auto
	refused 2 'has no unit' auto --latency 15
	refused 2 'cannot tell initiators apart' auto --latency 15ms --device /dev/absent --gate depth
	refused 2 'cannot use the device' auto --latency 15ms --device /dev/absent
}
