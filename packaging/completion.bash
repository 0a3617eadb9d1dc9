# shellcheck shell=bash
# Bash completion for iopace(8). The commands and their options come from its help.

_iopace_offer() { mapfile -t -O ${#COMPREPLY[@]} COMPREPLY < <(compgen -W "$*" -- "$cur"); }

# _iopace_help PROGRAM HEADING [COMMAND]: the lines of the help under that heading.
_iopace_help() { "$1" ${3:+"$3"} --help 2>/dev/null | sed -n "/^$2:\$/,/^\$/{/^  /p}"; }

# A cgroup, a level at a time, or a unit that has one. compgen -W would expand their names.
_iopace_who() {
	local root=/sys/fs/cgroup name
	[[ ! -d $root/blkio ]] || root+=/blkio
	if [[ $cur == /* ]]; then
		while read -r name; do COMPREPLY+=("${name#"$root"}"); done < <(compgen -d -- "$root$cur")
	else
		mapfile -t COMPREPLY < <(find $root -type d -name "$cur*" \
			\( -name '*.service' -o -name '*.scope' -o -name '*.slice' \) -printf '%f\n' 2>/dev/null)
	fi
	compopt -o filenames 2>/dev/null
}

# _iopace_sections KIND FILE: the names of a configuration's sections of that kind.
_iopace_sections() { sed -n "s/^ *\[$1 \+\([[:alnum:]_.-]*\) *\].*/\1/p" "$2" 2>/dev/null; }

_iopace() {
	# shellcheck disable=SC2034 # _init_completion sets them all
	local cur prev words cword split
	local i command='' operands=0 config=/etc/iopace/iopace.conf
	_init_completion -s || return

	for ((i = 1; i < cword; i++)); do
		case ${words[i]} in
		--) break ;;
		-h | --help | -V | --version | --json | --dry-run | --save | --wait | --watch | --*=*) ;;
		-c | --config) config=${words[++i]} ;;
		-*) ((++i)) ;;
		*) if [[ $command ]]; then ((++operands)); else command=${words[i]}; fi ;;
		esac
	done
	if [[ $command == exec ]] && ((i < cword)); then
		_command_offset $((i + 1))
		return
	fi

	case $prev in
	--gate) _iopace_offer auto depth pace cap packets delay observe ;;
	--controller) _iopace_offer adaptive integral pid autogain ;;
	--since) _iopace_offer today yesterday 1h ;;
	--folder) _filedir -d ;;
	--class) _iopace_offer "$(_iopace_sections class "$config")" ;;
	--device) cur=${cur:-/dev/} && _filedir ;;
	-c | --config | -o | --output | --trace) _filedir ;;
	--accuracy | --instance | --latency | --resource | --seed | --size | --sync-latency) ;;
	*)
		if [[ $cur == -* ]]; then
			_iopace_offer "$(_iopace_help "$1" Options "$command" | grep -oE -- '--[a-z-]+')"
			return
		fi
		case $command:$operands in
		:0) _iopace_offer "$(_iopace_help "$1" Commands | awk '{ print $1 }')" ;;
		protect:0 | limit:0) _iopace_who ;;
		limit:1) _iopace_offer off ;;
		sim:0 | report:0) _filedir ;;
		esac
		;;
	esac
	return 0
}

complete -F _iopace iopace
