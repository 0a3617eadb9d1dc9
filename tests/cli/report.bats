#!/usr/bin/env bats
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"

header=version,time_s,resource,class,gate,state,opening,iops,bytes_per_second,mean_us,p50_us,p99_us,added_delay_us,goal_statistic,goal_us

setup() { cd "$BATS_TEST_TMPDIR" || return; }

# rows RESOURCE CLASS IOPS: ten seconds, of which the first two break the goal.
rows() {
	local second
	for second in {1..10}; do
		if ((second <= 2)); then
			echo "1,$second,$1,$2,depth,violated,0,$3,$(($3 * 4000)),12000,9000,30000,0,p99,5000"
		else
			echo "1,$second,$1,$2,depth,holding,5,$3,$(($3 * 4000)),2000,1900,4000,500,p99,5000"
		fi
	done
}

texts_of() { xmllint --xpath '//*[local-name()="text"]//text()' "$1" | sed 's/&lt;/</g; s/&gt;/>/g; s/&amp;/\&/g'; }

@test "the summary has the figures of the trace" {
	{ echo $header && rows array db 100; } >t.csv
	run iopace report t.csv
	assert_success
	assert_line 'array: 10 s with the gate depth: holding 8 s, violated 2 s'
	assert_line --regexp '^  db +100 IO/s +400 kB/s +4 ms +4 ms +400 us +p99 5 ms +20.0%$'
	assert_line 't.svg shows array.'
}

@test "a simulation's trace becomes an SVG or a PNG with latency, goal, throughput and opening" {
	iopace sim "$BATS_TEST_DIRNAME/../../scenarios/neighbour.ini" --trace t.csv
	iopace report t.csv
	run texts_of t.svg
	for text in 'db p99' 'goal: p99 8 ms' batch 'throughput (IO/s)' 'opening (requests)' holding; do
		assert_line "$text"
	done
	iopace report t.csv -o t.PNG
	assert_equal "$(head -c 4 t.PNG | tail -c 3)" PNG
}

@test "a trace that a spreadsheet saved, and that was cut off, gives the same picture" {
	iopace sim "$BATS_TEST_DIRNAME/../../scenarios/neighbour.ini" --trace t.csv
	{ sed 's/,/;/g; s/\./,/g; s/$/\r/' t.csv && printf '1;60,1;arr'; } | iconv -t UTF-16 >saved.csv
	iopace report t.csv
	run iopace report saved.csv
	assert_success
	assert_line --partial 'the last row is cut off'
	cmp t.svg saved.svg
}

# shellcheck disable=SC2016 # the names are meant as they stand
@test "names stay text: they run no command, and are not markup" {
	local names=('`touch ran`' "'.system('>ran').'" '@x a_b^{/=9 c}' '<b>&\n%s\101' 'données') name
	{
		echo $header
		for name in "${names[@]}"; do rows '"`touch ran`"";$(x)"' "'$name" 100; done | sed "s/,'\([^'@]\)/,\1/"
	} >"\`touch ran\`.csv"
	iopace report ./*.csv
	[[ ! -e ran ]]
	run texts_of ./*.svg
	for name in "${names[@]}"; do assert_line "${name:0:18}$( ((${#name} <= 18)) || echo ..)"; done
}

@test "the busiest resource is plotted, unless another is named" {
	{ echo $header && rows quiet db 10 && rows busy db 100; } >t.csv
	run iopace report t.csv
	assert_line --partial 'quiet: 10 s'
	assert_line --partial 't.svg shows busy'
	run iopace report t.csv --resource quiet
	refute_line --partial 'busy'
	run texts_of t.svg
	assert_line 'quiet, with the gate depth'
	refused 2 'choose from quiet, busy' report t.csv --resource loud
}

@test "a single period without I/O still gives a picture" {
	printf '%s\n1,0,array,other,cap,idle,0,0,0,,,,,,\n' $header >t.csv
	iopace report t.csv
	xmllint --noout t.svg
}

@test "a name with a character that XML forbids still gives a valid SVG" {
	{ echo $header; rows $'a\xef\xbf\xbfb' $'c\xef\xbf\xbed' 100; } >t.csv
	iopace report t.csv
	run -0 texts_of t.svg
	assert_line --partial 'a?b'
	assert_line --partial 'c?d'
}

@test "what is wrong is named, and an earlier picture stays" {
	{ echo $header && rows array db 100; } >t.csv
	echo earlier >t.svg
	sed 's/^1,/2,/' t.csv >newer.csv
	refused 2 'absent.csv: No such file' report absent.csv
	refused 2 'newer.csv:2: the trace has version 2' report newer.csv -o t.svg
	refused 2 'must end in .svg or .png' report t.csv -o t.pdf
	refused 2 'would overwrite t.svg' report t.svg
	refused 1 'cannot write absent/t.png' report t.csv -o absent/t.png
	run env PATH=/absent "$(command -v iopace)" report t.csv
	assert_failure 1
	assert_output --partial 'install gnuplot-nox'
	assert_equal "$(<t.svg)" earlier
}
