# Give the two receivers a way to reach you. As it is, alerts show only on Alertmanager's own page.
route:
  receiver: team
  group_by: [twin, alertname]
  routes:
    # An error that has long been there can wait for a working day, so it opens a ticket and pages nobody.
    - matchers: ['alertname =~ "TwinStandingError|TwinBiasBeyondTolerance"']
      receiver: tickets
      repeat_interval: 4d

receivers:
  - name: team
    # webhook_configs:
    #   - url: https://pager.example.com/hook
  - name: tickets
    # webhook_configs:
    #   - url: https://tickets.example.com/hook

# One cause should page once.
inhibit_rules:
  - source_matchers: ['alertname =~ "TwinBrokerLost|TwinStalled"']
    target_matchers: ['alertname = "TwinInputStale"']
    equal: [instance]
  - source_matchers: ['alertname = "TwinKpiDrift"']
    target_matchers: ['alertname =~ "TwinBiasBeyondTolerance|TwinCoverageLow"']
    equal: [instance, twin, kpi]
