# Each rule fires on its fault, and stays quiet on a healthy series.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'monitor_decisions_total{family="f",decision="reject",reason="boundary"}', values: 0x55 1x4}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorFamilyRejected
        exp_alerts:
          - exp_labels: {severity: warning, family: f}
            exp_annotations:
              summary: Family f found a change in the last ten minutes
              description: Its page, or `monitor explain`, says which stream changed, since when and by how much.
  - interval: 1m
    input_series:
      - {series: 'monitor_decisions_total{family="f",decision="reject",reason="boundary"}', values: 3x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorFamilyRejected, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'up{job="monitor"}', values: 0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorDown
        exp_alerts:
          - exp_labels: {severity: critical, job: monitor}
            exp_annotations:
              summary: The monitor is down, so changes may go unnoticed
              description: Prometheus cannot reach it. Records wait in the log until it is back, but its open alerts will lapse.
  - interval: 1m
    input_series:
      - {series: 'up{job="monitor"}', values: 1x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorDown, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_ready', values: 0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorNotReady
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The monitor runs but tests nothing
              description: It cannot reach Kafka, or is still restoring its state. Its log gives the cause.
  - interval: 1m
    input_series:
      - {series: 'monitor_ready', values: 1x55 0x4}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorNotReady, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_stalled_partitions{stage="route"}', values: 1x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorPartitionStalled
        exp_alerts:
          - exp_labels: {severity: critical, stage: route}
            exp_annotations:
              summary: The route stage has stopped reading a partition
              description: Records are waiting and its position does not move. Check its log and the brokers.
  - interval: 1m
    input_series:
      - {series: 'monitor_stalled_partitions{stage="route"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorPartitionStalled, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_lag_records{stage="route",topic="t",partition="0"}', values: 20000+1000x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning, stage: route}
            exp_annotations:
              summary: The route stage is falling behind
              description: Decisions come later and later. Add instances, or pack more observations into each record.
  - interval: 1m
    input_series:
      - {series: 'monitor_lag_records{stage="route",topic="t",partition="0"}', values: 900000-1000x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorFallingBehind, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_offsets_lost_total{topic="t"}', values: 0x50 9x9}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorLostRecords
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: Records of t were deleted before they were read
              description: A change in them went untested. Lengthen the topic's retention.
  - interval: 1m
    input_series:
      - {series: 'monitor_offsets_lost_total{topic="t"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorLostRecords, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_refused_total{topic="t",cause="unreadable"}', values: 0+50x60}
      - {series: 'monitor_records_total{topic="t"}', values: 0+1000x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorRefusingRecords
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: Over 1% of t is refused
              description: The dead letters give the cause of each refusal.
  - interval: 1m
    input_series:
      - {series: 'monitor_refused_total{topic="t",cause="unreadable"}', values: 0+1x60}
      - {series: 'monitor_records_total{topic="t"}', values: 0+1000x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorRefusingRecords, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_alert_waiting_since_timestamp_seconds{receiver="webhook"}', values: 60x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorAlertsUndelivered
        exp_alerts:
          - exp_labels: {severity: critical, receiver: webhook}
            exp_annotations:
              summary: An alert has waited five minutes for the webhook
              description: It is kept and retried. The monitor's log says why it fails, and its page shows the decision.
  - interval: 1m
    input_series:
      - {series: 'monitor_alert_waiting_since_timestamp_seconds{receiver="webhook"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorAlertsUndelivered, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_alert_requests_total{receiver="webhook",outcome="failed"}', values: 0+2x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorReceiverFailing
        exp_alerts:
          - exp_labels: {severity: warning, receiver: webhook}
            exp_annotations:
              summary: Requests to the webhook keep failing
              description: The monitor's log names the host and the cause.
  - interval: 1m
    input_series:
      - {series: 'monitor_alert_requests_total{receiver="webhook",outcome="failed"}', values: 4x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorReceiverFailing, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_silent_streams{family="f"}', values: 2x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorStreamsSilent
        exp_alerts:
          - exp_labels: {severity: warning, family: f}
            exp_annotations:
              summary: Streams of f have gone silent
              description: A silent stream can raise no alarm. Check its source.
  - interval: 1m
    input_series:
      - {series: 'monitor_silent_streams{family="f"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorStreamsSilent, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_lockstep_stalled{family="f"}', values: 1x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorLockstepStalled
        exp_alerts:
          - exp_labels: {severity: warning, family: f}
            exp_annotations:
              summary: Family f is waiting for a stream
              description: Nothing is decided until it catches up or is retired. The family's page names it.
  - interval: 1m
    input_series:
      - {series: 'monitor_lockstep_stalled{family="f"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorLockstepStalled, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_broken_assumption_streams{family="f",hypothesis="h",assumption="variance"}', values: 1x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorAssumptionBroken
        exp_alerts:
          - exp_labels: {severity: info, family: f, assumption: variance}
            exp_annotations:
              summary: Streams of f break the assumption of variance
              description: There may be more false alarms than promised. The monitor's log says what to change.
  - interval: 1m
    input_series:
      - {series: 'monitor_broken_assumption_streams{family="f",hypothesis="h",assumption="variance"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorAssumptionBroken, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_config_last_reload_successful', values: 0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The monitor refused its new configuration
              description: It still runs the old one. `monitor check` and its log give the cause.
  - interval: 1m
    input_series:
      - {series: 'monitor_config_last_reload_successful', values: 1x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorReloadFailed, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'monitor_poll_due_timestamp_seconds{topic="t"}', values: 60x60}
      - {series: 'monitor_poll_series{topic="t"}', values: 0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: MonitorPollOverdue
        exp_alerts:
          - exp_labels: {severity: critical, topic: t}
            exp_annotations:
              summary: Topic t is behind its Prometheus query
              description: It is backfilling, or the query fails and is being retried. The monitor's log gives the cause.
      - eval_time: 1h
        alertname: MonitorPollEmpty
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: The query for topic t gives no series
              description: Nothing is being tested. Check the query and its targets.
  - interval: 1m
    input_series:
      - {series: 'monitor_poll_due_timestamp_seconds{topic="t"}', values: 60+60x60}
      - {series: 'monitor_poll_series{topic="t"}', values: 3x60}
    alert_rule_test:
      - {eval_time: 1h, alertname: MonitorPollOverdue, exp_alerts: []}
      - {eval_time: 1h, alertname: MonitorPollEmpty, exp_alerts: []}
