# The cases that span days, which would take long to evaluate each minute.
rule_files: [alerts.yml]
evaluation_interval: 1h
tests:
  - name: TwinStandingError
    interval: 1h
    input_series:
      - { series: 'twin_simulation_fit_grade{twin="a", kpi="wait"}', values: "0 1 0 2 0x30" }
      - { series: 'twin_simulation_fit_grade{twin="fits", kpi="wait"}', values: "0x34" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinStandingError, exp_alerts: [] }
      - eval_time: 2h
        alertname: TwinStandingError
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: the simulation fits wait only roughly"
              runbook: docs/guides/runbooks.md#twinstandingerror
      - eval_time: 26h
        alertname: TwinStandingError
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: the simulation fits wait poorly"
              runbook: docs/guides/runbooks.md#twinstandingerror
      - { eval_time: 26h, alertname: TwinKpiDrift, exp_alerts: [] }
      - { eval_time: 28h, alertname: TwinStandingError, exp_alerts: [] }

  - name: TwinStandingError outlasts a weekend
    interval: 1h
    input_series:
      - { series: 'twin_simulation_fit_grade{twin="a", kpi="wait"}', values: "1 stale" }
    alert_rule_test:
      - eval_time: 62h
        alertname: TwinStandingError
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: the simulation fits wait only roughly"
              runbook: docs/guides/runbooks.md#twinstandingerror
