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

# prose PAGE: a Markdown page without its blocks of code.
# shellcheck disable=SC2016 # the backquotes are Markdown
prose() { sed '/^```/,/^```/d' "$1"; }

# broken_links PAGE...: each relative link whose file or heading does not exist. A heading's anchor is
# made as GitHub makes it.
broken_links() {
	local page link file
	for page; do
		[[ -f $page ]] || echo "$page: no such page"
		for link in $(prose "$page" | grep -oP '\]\(\K(?!https?:)[^)]+'); do
			file=$(dirname "$page")/${link%%#*}
			[[ $link != '#'* ]] || file=$page
			if [[ ! -e $file ]]; then
				echo "$page: $link: no such file"
			elif [[ $link == *'#'* ]]; then
				prose "$file" | sed -En '/^#+ /{ s///; s/[^[:alnum:]_ -]//g; s/ /-/g; s/.*/\L&/p }' |
					grep -qxF -- "${link#*#}" || echo "$page: $link: no such heading"
			fi
		done
	done
}
