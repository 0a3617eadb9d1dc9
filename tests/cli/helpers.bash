# shellcheck shell=bash disable=SC2154,SC2034 # bats sets and reads these variables
# These tests run on the host, so none of them names a device that exists.
bats_require_minimum_version 1.5.0
bats_load_library bats-support
bats_load_library bats-assert
PATH=$BATS_TEST_DIRNAME/../../build:$PATH

# refused STATUS TEXT ARG...: iopace exits with that status, and prints one line that has the text.
refused() {
	run --separate-stderr iopace "${@:3}"
	assert_failure "$1"
	assert_output ''
	assert_equal "${#stderr_lines[@]}" 1
	output=$stderr
	assert_output --regexp '^iopace: '
	assert_output --partial -- "$2"
}
