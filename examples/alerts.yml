# Alert rules for iopace's metrics. Name this file under rule_files in prometheus.yml.
# IopaceDown takes the scrape job to be called "iopace".
groups:
  - name: iopace
    rules:
      - alert: IopaceDown
        expr: up{job="iopace"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "iopace on {{ $labels.instance }} does not answer, so its goals may not be held"

      - alert: IopaceGoalBroken
        expr: rate(iopace_over_goal_seconds_total[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.class }} is over its goal on {{ $labels.resource }} for {{ $value | humanizePercentage }} of the time"

      - alert: IopaceGoalUnreachable
        expr: avg_over_time(iopace_state{state="unreachable"}[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Throttling cannot mend a goal on {{ $labels.resource }}; iopace status says why"

      - alert: IopaceGateFailing
        expr: iopace_gate_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The gate of {{ $labels.resource }} cannot be applied; iopace status says why"

      - alert: IopaceDeviceGone
        expr: iopace_device_present == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The device of {{ $labels.resource }} is gone"

      - alert: IopaceReloadRefused
        expr: iopace_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "iopace on {{ $labels.instance }} refused its file and runs on the old one"

      - alert: IopaceCutOff
        expr: iopace_cluster_hosts == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no word from the other hosts of {{ $labels.resource }}"
