#!/usr/bin/env bats
# The pages of the manual, as they stand in the repository.
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

setup() { cd "$BATS_TEST_DIRNAME/../.." || return; }

@test "every relative link leads to a file, and to a heading that it has" {
	assert_equal "$(broken_links ./*.md docs/*.md docs/*/*.md)" ''
}

@test "a link to a missing file or heading is noticed" {
	cd "$BATS_TEST_TMPDIR"
	# shellcheck disable=SC2016 # the backquotes are Markdown
	printf '%s\n' '## The `io.max` Gate' '```' '# Comment' '```' \
		'[a](#the-iomax-gate) [b](a.md#the-iomax-gate) [c](b.md) [d](a.md#comment)' >a.md
	assert_equal "$(broken_links a.md)" $'a.md: b.md: no such file\na.md: a.md#comment: no such heading'
}

@test "the README leads to every page" {
	local page
	for page in CONTRIBUTING.md docs/*.md docs/*/*.md; do
		grep -qF "]($page)" README.md || fail "no link to $page"
	done
}
