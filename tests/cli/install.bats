#!/usr/bin/env bats
# What `make install` installs, checked against what the program says that it knows.
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"
# shellcheck source=tests/release/names.bash
. "$BATS_TEST_DIRNAME/../release/names.bash"

prefix=$BATS_FILE_TMPDIR/prefix

project_make() { MAKEFLAGS='' make -s -C "$BATS_TEST_DIRNAME/../.." "$@"; }

setup_file() { project_make install PREFIX="$prefix"; }

manual() { LC_ALL=C.UTF-8 MANWIDTH=1000 man --warnings -M "$prefix/share/man" "$@"; }

# completions LINE: what Tab offers at its end, one to a line.
completions() {
	COMP_LINE=$1 bash -c '. /usr/share/bash-completion/bash_completion; . "$0"
		read -ra COMP_WORDS <<<"$COMP_LINE"
		[[ $COMP_LINE != *" " ]] || COMP_WORDS+=("")
		COMP_CWORD=$((${#COMP_WORDS[@]} - 1)) COMP_POINT=${#COMP_LINE}
		_iopace iopace
		printf "%s\n" "${COMPREPLY[@]}"' "$prefix/share/bash-completion/completions/iopace"
}

@test "install keeps within DESTDIR and names PREFIX, and uninstall removes every file" {
	local stage="$BATS_TEST_TMPDIR/a stage"
	project_make install DESTDIR="$stage" PREFIX=/opt/storage
	"$stage/opt/storage/bin/iopace" --version
	grep -qx 'ExecStart=/opt/storage/bin/iopace run' "$stage/opt/storage/lib/systemd/system/iopace.service"
	grep -q /opt/storage/share/doc/iopace "$stage/opt/storage/share/man/man8/iopace.8"
	assert_equal "$(grep -rIlE '@[A-Z]+DIR@' "$stage")" ''
	project_make uninstall DESTDIR="$stage" PREFIX=/opt/storage
	assert_equal "$(find "$stage" ! -type d -o -name '*iopace*')" ''
}

@test "every link in the installed pages leads to an installed file" {
	cd "$prefix/share/doc/iopace"
	assert_equal "$(broken_links ./*.md ./*/*.md)" ''
}

@test "the manual pages render without a warning, and with no Markdown left" {
	local page
	for page in iopace iopace.conf; do
		run --separate-stderr manual $page
		assert_success
		assert_equal "$stderr" ''
		refute_output --regexp '`|\]\(|\| --- \||; include|\*\*[a-zA-Z]'
	done
}

@test "iopace(8) has an entry for every command and option" {
	local page commands options word
	page=$(manual iopace) commands=$(choices zzzzzzzzzz) options=$(choices --zzzzzzzzzz)
	for word in $commands; do
		sed -n '/^COMMANDS/,/^   [^ ]/p' <<<"$page" | grep -qE "^ {7}$word( |$)" || fail "no $word"
	done
	for word in $options; do
		sed -n '/^OPTIONS/,/^[A-Z]/p' <<<"$page" | grep -qE "^ {7}(-.*, )?$word( |$)" || fail "no $word"
	done
}

@test "iopace.conf(5) has an entry for every key of every section" {
	local page sections section keys key
	page=$(manual iopace.conf) sections=$(choices_in '[zzzzzzzzzz]')
	for section in $sections; do
		keys=$(choices_in "[$section 1]\nzzzzzzzzzz = 1" || choices_in "[$section]\nzzzzzzzzzz = 1")
		for key in $keys; do
			sed -n "/^   \[${section}[] ]/,/^   [^ ]/p" <<<"$page" |
				grep -qE "^ {7}([a-z_]+, )*$key(,| \(|$)" || fail "no $key in [$section]"
		done
	done
}

@test "the completion offers every command, option, gate and controller" {
	local commands command
	commands=$(choices zzzzzzzzzz)
	assert_equal "$(completions 'iopace ')" "$commands"
	assert_equal "$(for command in '' $commands; do completions "iopace $command --"; done | sort -u)" \
		"$(choices --zzzzzzzzzz | sort)"
	assert_equal "$(completions 'iopace protect /db --gate ' | sort)" \
		"$(choices_in '[resource a]\ngate = zzzzzzzzzz' | sort)"
	assert_equal "$(completions 'iopace auto --controller ' | sort)" \
		"$(choices_in '[resource a]\ncontroller = zzzzzzzzzz' | sort)"
}

@test "the completion follows the command line" {
	local example=$prefix/share/doc/iopace/examples/iopace.conf
	assert_equal "$(completions 'iopace --instance two sta')" status
	assert_equal "$(completions 'iopace status --j')" --json
	assert_equal "$(completions 'iopace reset --j')" ''
	assert_equal "$(completions 'iopace limit /batch o')" off
	assert_equal "$(completions "iopace exec -c $example --class ")" $'db\nbackup'
	assert_equal "$(completions "iopace check -c ${example%onf}")" "$example"
	assert_equal "$(completions 'iopace exec --class db -- sha256su' | sort -u)" sha256sum
}

@test "check accepts the example, and each line that it has commented out" {
	local example=$prefix/share/doc/iopace/examples/iopace.conf
	run iopace check -c "$example"
	assert_success
	assert_line 'latency = p99=5ms'
	sed -E 's/^#([^ ])/\1/' "$example" >"$BATS_TEST_TMPDIR/all.conf"
	run iopace check -c "$BATS_TEST_TMPDIR/all.conf"
	assert_success
	assert_line 'gate = observe'
}
