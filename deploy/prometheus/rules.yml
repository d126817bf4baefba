# These expect the daemon to be scraped as job "monitor". Test them with:
#   promtool test rules deploy/prometheus/rules.test.yml
groups:
  # The daemon's own alerts, set under [alerts], say more. This one works without them.
  - name: monitor-rejections
    rules:
      - alert: MonitorFamilyRejected
        expr: sum by (family) (increase(monitor_decisions_total{decision="reject"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Family {{ $labels.family }} found a change in the last ten minutes
          description: Its page, or `monitor explain`, says which stream changed, since when and by how much.

  - name: monitor-health
    rules:
      - alert: MonitorDown
        expr: up{job="monitor"} == 0 or absent(up{job="monitor"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The monitor is down, so changes may go unnoticed
          description: Prometheus cannot reach it. Records wait in the log until it is back, but its open alerts will lapse.

      - alert: MonitorNotReady
        expr: monitor_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The monitor runs but tests nothing
          description: It cannot reach Kafka, or is still restoring its state. Its log gives the cause.

      - alert: MonitorPartitionStalled
        expr: monitor_stalled_partitions > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.stage }} stage has stopped reading a partition
          description: Records are waiting and its position does not move. Check its log and the brokers.

      - alert: MonitorFallingBehind
        expr: >-
          sum by (stage) (monitor_lag_records) > 10000
          and sum by (stage) (deriv(monitor_lag_records[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.stage }} stage is falling behind
          description: Decisions come later and later. Add instances, or pack more observations into each record.

      - alert: MonitorLostRecords
        expr: sum by (topic) (increase(monitor_offsets_lost_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Records of {{ $labels.topic }} were deleted before they were read
          description: A change in them went untested. Lengthen the topic's retention.

      - alert: MonitorRefusingRecords
        expr: >-
          sum by (topic) (rate(monitor_refused_total[10m]))
          > 0.01 * sum by (topic) (rate(monitor_records_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of {{ $labels.topic }} is refused
          description: The dead letters give the cause of each refusal.

      - alert: MonitorAlertsUndelivered
        expr: time() - (monitor_alert_waiting_since_timestamp_seconds > 0) > 300
        labels: {severity: critical}
        annotations:
          summary: An alert has waited five minutes for the {{ $labels.receiver }}
          description: It is kept and retried. The monitor's log says why it fails, and its page shows the decision.

      - alert: MonitorReceiverFailing
        expr: sum by (receiver) (increase(monitor_alert_requests_total{outcome="failed"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests to the {{ $labels.receiver }} keep failing
          description: The monitor's log names the host and the cause.

      - alert: MonitorPollOverdue
        expr: time() - monitor_poll_due_timestamp_seconds > 300
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Topic {{ $labels.topic }} is behind its Prometheus query
          description: It is backfilling, or the query fails and is being retried. The monitor's log gives the cause.

      - alert: MonitorPollEmpty
        expr: monitor_poll_series == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The query for topic {{ $labels.topic }} gives no series
          description: Nothing is being tested. Check the query and its targets.

      - alert: MonitorStreamsSilent
        expr: monitor_silent_streams > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Streams of {{ $labels.family }} have gone silent
          description: A silent stream can raise no alarm. Check its source.

      - alert: MonitorLockstepStalled
        expr: monitor_lockstep_stalled == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Family {{ $labels.family }} is waiting for a stream
          description: Nothing is decided until it catches up or is retired. The family's page names it.

      - alert: MonitorAssumptionBroken
        expr: sum by (family, assumption) (monitor_broken_assumption_streams) > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Streams of {{ $labels.family }} break the assumption of {{ $labels.assumption }}
          description: There may be more false alarms than promised. The monitor's log says what to change.

      - alert: MonitorReloadFailed
        expr: monitor_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The monitor refused its new configuration
          description: It still runs the old one. `monitor check` and its log give the cause.
