#!/usr/bin/env bats
# A quick slice of `make worlds`: the slow worlds among its first 20, under each gate.
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

setup_file() { MOST_IOPS=600 worlds {1001..1020} >"$BATS_FILE_TMPDIR/runs"; }

# runs_where CONDITION: in awk, on the columns of a run. All but `open` and `best` are iopace's.
runs_where() {
	awk "{ open = \$5; of_goal = \$6; kept = \$7; best = \$8 } $1" "$BATS_FILE_TMPDIR/runs"
}

@test "the slice has goals that only control can hold" {
	(($(runs_where 'open > 1 && best > 0' | wc -l) >= 16))
}

@test "no class is left worse off than with no control" {
	assert_equal "$(runs_where 'of_goal > 1.2 && of_goal > 1.2 * open')" ''
}

@test "a goal that a fixed setting holds is held over the whole run" {
	assert_equal "$(runs_where 'best > 0 && of_goal > 1.25')" ''
}

@test "the neighbours keep two thirds of what the best fixed setting leaves them" {
	assert_equal "$(runs_where 'kept < 2 * best / 3')" ''
}
