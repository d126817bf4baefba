route:
  receiver: team
  group_by: [alertname, family]
  # Keep both below the daemon's min_duration, or a brief alarm can end before it is announced.
  group_wait: 10s
  group_interval: 30s
inhibit_rules:
  # The daemon's own alert says more than the rule on its metrics.
  - source_matchers: [alertname = MonitorRejection]
    target_matchers: [alertname = MonitorFamilyRejected]
    equal: [family]
receivers:
  - name: team # Add your e-mail, chat or pager here.
