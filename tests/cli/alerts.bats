#!/usr/bin/env bats
# shellcheck source=tests/cli/helpers.bash
. "$BATS_TEST_DIRNAME/helpers.bash"
# shellcheck source=tools/cache.sh
. "$BATS_TEST_DIRNAME/../../tools/cache.sh"

PATH=$PATH:$cache/prometheus/usr/bin
rules=$BATS_TEST_DIRNAME/../../examples/alerts.yml

@test "each example alert fires for a host in trouble, and none for a sound one" {
	promtool check rules "$rules"
	cd "$BATS_TEST_TMPDIR"
	cp "$rules" .
	cat >test.yml <<-YAML
		rule_files: [alerts.yml]
		tests:
		- interval: 1m
		  input_series:
		  - {series: 'up{job="iopace",instance="bad"}', values: 0+0x20}
		  - {series: 'up{job="iopace",instance="good"}', values: 1+0x20}
		  - {series: 'iopace_over_goal_seconds_total{instance="bad"}', values: 0+30x20}
		  - {series: 'iopace_over_goal_seconds_total{instance="good"}', values: 0+1x20}
		  - {series: 'iopace_state{instance="bad",state="unreachable"}', values: 1+0x20}
		  - {series: 'iopace_state{instance="good",state="unreachable"}', values: 0+0x20}
		  - {series: 'iopace_state{instance="good",state="holding"}', values: 1+0x20}
		  - {series: 'iopace_gate_failing{instance="bad"}', values: 1+0x20}
		  - {series: 'iopace_gate_failing{instance="good"}', values: 0+0x20}
		  - {series: 'iopace_device_present{instance="bad"}', values: 0+0x20}
		  - {series: 'iopace_device_present{instance="good"}', values: 1+0x20}
		  - {series: 'iopace_last_reload_successful{instance="bad"}', values: 0+0x20}
		  - {series: 'iopace_last_reload_successful{instance="good"}', values: 1+0x20}
		  - {series: 'iopace_cluster_hosts{instance="bad"}', values: 0+0x20}
		  - {series: 'iopace_cluster_hosts{instance="good"}', values: 2+0x20}
		  promql_expr_test:
		  - expr: count by (instance) (ALERTS{alertstate="firing"})
		    eval_time: 15m
		    exp_samples: [{labels: '{instance="bad"}', value: $(grep -c -- '- alert:' alerts.yml)}]
	YAML
	promtool test rules test.yml
}
