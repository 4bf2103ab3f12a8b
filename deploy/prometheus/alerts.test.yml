# Run with: promtool test rules alerts.test.yml alerts.days.test.yml
# In each case the twin "a" should fire, and the others, which come close, should not.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: TwinKpiDrift
    interval: 1m
    input_series:
      - { series: 'twin_kpi_drift_firing{twin="a", kpi="wait"}', values: "0x9 1x9 0x9" }
      - { series: 'twin_kpi_drift_firing{twin="holiday", kpi="wait"}', values: "1x9 1x9 1x9" }
      - { series: 'twin_excluded{twin="a"}', values: "0x39" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x39" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinKpiDrift, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinKpiDrift
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: critical }
            exp_annotations:
              summary: "a: wait has drifted from its forecast"
              runbook: docs/guides/runbooks.md#twinkpidrift
      - { eval_time: 29m, alertname: TwinKpiDrift, exp_alerts: [] }

  - name: TwinSubmodelDrift
    interval: 1m
    input_series:
      - { series: 'twin_submodel_drift_firing{twin="a", submodel="handling"}', values: "0x9 1x9 0x9" }
      - { series: 'twin_submodel_drift_firing{twin="holiday", submodel="handling"}', values: "1x9 1x9 1x9" }
      - { series: 'twin_excluded{twin="a"}', values: "0x39" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x39" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinSubmodelDrift, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinSubmodelDrift
        exp_alerts:
          - exp_labels: { twin: a, submodel: handling, severity: warning }
            exp_annotations:
              summary: "a: handling has drifted from its model"
              runbook: docs/guides/runbooks.md#twinsubmodeldrift
      - { eval_time: 29m, alertname: TwinSubmodelDrift, exp_alerts: [] }

  - name: TwinBiasBeyondTolerance
    interval: 1m
    input_series:
      - { series: 'twin_bias_interval_lower{twin="a", kpi="wait", interval="confidence"}', values: "3x9 6x9 -20x9 -20x9" }
      - { series: 'twin_bias_interval_upper{twin="a", kpi="wait", interval="confidence"}', values: "9x9 12x9 -7x9 -4x9" }
      - { series: 'twin_kpi_tolerance{twin="a", kpi="wait"}', values: "5x39" }
      - { series: 'twin_bias_epochs{twin="a", kpi="wait"}', values: "48x39" }
      - { series: 'twin_bias_interval_lower{twin="a", kpi="wait", interval="quantile"}', values: "8x39" }
      - { series: 'twin_bias_interval_lower{twin="no_tolerance", kpi="wait", interval="confidence"}', values: "6x39" }
      - { series: 'twin_bias_interval_upper{twin="no_tolerance", kpi="wait", interval="confidence"}', values: "12x39" }
      - { series: 'twin_bias_epochs{twin="no_tolerance", kpi="wait"}', values: "48x39" }
      - { series: 'twin_bias_interval_lower{twin="zero_tolerance", kpi="wait", interval="confidence"}', values: "6x39" }
      - { series: 'twin_bias_interval_upper{twin="zero_tolerance", kpi="wait", interval="confidence"}', values: "12x39" }
      - { series: 'twin_kpi_tolerance{twin="zero_tolerance", kpi="wait"}', values: "0x39" }
      - { series: 'twin_bias_epochs{twin="zero_tolerance", kpi="wait"}', values: "48x39" }
      - { series: 'twin_bias_interval_lower{twin="young", kpi="wait", interval="confidence"}', values: "6x39" }
      - { series: 'twin_bias_interval_upper{twin="young", kpi="wait", interval="confidence"}', values: "12x39" }
      - { series: 'twin_kpi_tolerance{twin="young", kpi="wait"}', values: "5x39" }
      - { series: 'twin_bias_epochs{twin="young", kpi="wait"}', values: "11x39" }
      - { series: 'twin_bias_interval_lower{twin="holiday", kpi="wait", interval="confidence"}', values: "6x39" }
      - { series: 'twin_bias_interval_upper{twin="holiday", kpi="wait", interval="confidence"}', values: "12x39" }
      - { series: 'twin_kpi_tolerance{twin="holiday", kpi="wait"}', values: "5x39" }
      - { series: 'twin_bias_epochs{twin="holiday", kpi="wait"}', values: "48x39" }
      - { series: 'twin_excluded{twin="a"}', values: "0x39" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x39" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinBiasBeyondTolerance, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinBiasBeyondTolerance
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: forecasts of wait are off by at least +6"
              runbook: docs/guides/runbooks.md#twinbiasbeyondtolerance
      - eval_time: 29m
        alertname: TwinBiasBeyondTolerance
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: forecasts of wait are off by at least -7"
              runbook: docs/guides/runbooks.md#twinbiasbeyondtolerance
      - { eval_time: 39m, alertname: TwinBiasBeyondTolerance, exp_alerts: [] }

  - name: TwinCoverageLow
    interval: 1m
    input_series:
      - { series: 'twin_prediction_coverage_ratio{twin="a", kpi="wait"}', values: "0.5 0.7" }
      - { series: 'twin_prediction_coverage_too_low{twin="a", kpi="wait"}', values: "0 1" }
      - { series: 'twin_prediction_coverage_ratio{twin="holiday", kpi="wait"}', values: "0.7 0.7" }
      - { series: 'twin_prediction_coverage_too_low{twin="holiday", kpi="wait"}', values: "1 1" }
      - { series: 'twin_excluded{twin="a"}', values: "0x3" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x3" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinCoverageLow, exp_alerts: [] }
      - eval_time: 1m
        alertname: TwinCoverageLow
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: only 70% of recent wait values fell inside their prediction interval"
              runbook: docs/guides/runbooks.md#twincoveragelow

  - name: Seconds are written as a duration
    interval: 1m
    input_series:
      - { series: 'twin_kpi_forecast_median{twin="a", kpi="wait_seconds"}', values: "10700" }
      - { series: 'twin_kpi_limit_upper{twin="a", kpi="wait_seconds"}', values: "60" }
      - { series: 'twin_bias_interval_upper{twin="a", kpi="wait_seconds", interval="confidence"}', values: "-1070" }
      - { series: 'twin_kpi_tolerance{twin="a", kpi="wait_seconds"}', values: "5" }
      - { series: 'twin_bias_epochs{twin="a", kpi="wait_seconds"}', values: "48" }
    alert_rule_test:
      - eval_time: 0m
        alertname: TwinForecastBeyondLimit
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait_seconds, severity: critical }
            exp_annotations:
              summary: "a: wait_seconds is forecast at 2h 58m 20s, beyond its limit"
              runbook: docs/guides/runbooks.md#twinforecastbeyondlimit
      - eval_time: 0m
        alertname: TwinBiasBeyondTolerance
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait_seconds, severity: warning }
            exp_annotations:
              summary: "a: forecasts of wait_seconds are off by at least -17m 50s"
              runbook: docs/guides/runbooks.md#twinbiasbeyondtolerance

  - name: TwinForecastBeyondLimit
    interval: 1m
    input_series:
      - { series: 'twin_kpi_forecast_median{twin="a", kpi="wait"}', values: "60 75 4" }
      - { series: 'twin_kpi_limit_upper{twin="a", kpi="wait"}', values: "60x3" }
      - { series: 'twin_kpi_limit_lower{twin="a", kpi="wait"}', values: "5x3" }
      - { series: 'twin_kpi_forecast_median{twin="no_limit", kpi="wait"}', values: "900x3" }
      - { series: 'twin_kpi_forecast_median{twin="holiday", kpi="wait"}', values: "75x3" }
      - { series: 'twin_kpi_limit_upper{twin="holiday", kpi="wait"}', values: "60x3" }
      - { series: 'twin_excluded{twin="a"}', values: "0x3" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x3" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinForecastBeyondLimit, exp_alerts: [] }
      - eval_time: 1m
        alertname: TwinForecastBeyondLimit
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: critical }
            exp_annotations:
              summary: "a: wait is forecast at 75, beyond its limit"
              runbook: docs/guides/runbooks.md#twinforecastbeyondlimit
      - eval_time: 2m
        alertname: TwinForecastBeyondLimit
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: critical }
            exp_annotations:
              summary: "a: wait is forecast at 4, beyond its limit"
              runbook: docs/guides/runbooks.md#twinforecastbeyondlimit

  - name: TwinTargetAtRisk
    interval: 1m
    input_series:
      - { series: 'twin_target_probability_ratio{twin="a", kpi="wait", of="observed"}', values: "0.8 0.6" }
      - { series: 'twin_target_probability_ratio{twin="a", kpi="wait", of="expected"}', values: "0.1 0.1" }
      - { series: 'twin_target_wanted_probability_ratio{twin="a", kpi="wait"}', values: "0.8 0.8" }
      - { series: 'twin_target_probability_ratio{twin="holiday", kpi="wait", of="observed"}', values: "0.6 0.6" }
      - { series: 'twin_target_wanted_probability_ratio{twin="holiday", kpi="wait"}', values: "0.8 0.8" }
      - { series: 'twin_excluded{twin="a"}', values: "0x3" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x3" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinTargetAtRisk, exp_alerts: [] }
      - eval_time: 1m
        alertname: TwinTargetAtRisk
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: wait meets its target with a chance of 60%"
              runbook: docs/guides/runbooks.md#twintargetatrisk

  # Likely from 10m, 50m and 70m. It stands at 40%, but does not come back at 40%. At 60m the time has come, at 80m it is stale.
  - name: TwinLimitCrossingAhead
    interval: 1m
    input_series:
      - { series: 'twin_limit_crossing_timestamp_seconds{twin="a", kpi="wait"}', values: "_x10 32400x9 stale _x9 _x10 _x10 34200x9 stale _x9 36000x9 stale _x9" }
      - { series: 'twin_limit_crossing_utc_offset_seconds{twin="a", kpi="wait", timezone="Asia/Kolkata"}', values: "_x10 19800x9 stale _x9 _x10 _x10 19800x9 stale _x9 19800x9 stale _x9" }
      - { series: 'twin_kpi_outlook_beyond_limit_ratio{twin="a", kpi="wait", ahead="4"}', values: "0.4x9 0.6x9 0.4x9 0.2x9 0.4x9 0.7x9 0.7x9 0.7x9 stale _x9" }
      - { series: 'twin_kpi_outlook_beyond_limit_ratio{twin="a", kpi="wait", ahead="1"}', values: "0.4x79 stale _x9" }
      - { series: 'twin_forecast_timestamp_seconds{twin="a"}', values: "0x59 34200x9 34200x9 stale _x9" }
      - { series: 'twin_limit_crossing_timestamp_seconds{twin="holiday", kpi="wait"}', values: "32400x89" }
      - { series: 'twin_limit_crossing_utc_offset_seconds{twin="holiday", kpi="wait", timezone="Asia/Kolkata"}', values: "19800x89" }
      - { series: 'twin_excluded{twin="a"}', values: "0x89" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x89" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinLimitCrossingAhead, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinLimitCrossingAhead
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, timezone: Asia/Kolkata, severity: warning }
            exp_annotations:
              summary: "a: wait is likely to cross its limit at 14:30 on 1 Jan (Asia/Kolkata)"
              runbook: docs/guides/runbooks.md#twinlimitcrossingahead
      - eval_time: 29m
        alertname: TwinLimitCrossingAhead
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, timezone: Asia/Kolkata, severity: warning }
            exp_annotations:
              summary: "a: wait is likely to cross its limit at 14:30 on 1 Jan (Asia/Kolkata)"
              runbook: docs/guides/runbooks.md#twinlimitcrossingahead
      - { eval_time: 39m, alertname: TwinLimitCrossingAhead, exp_alerts: [] }
      - { eval_time: 49m, alertname: TwinLimitCrossingAhead, exp_alerts: [] }
      - eval_time: 59m
        alertname: TwinLimitCrossingAhead
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, timezone: Asia/Kolkata, severity: warning }
            exp_annotations:
              summary: "a: wait is likely to cross its limit at 15:00 on 1 Jan (Asia/Kolkata)"
              runbook: docs/guides/runbooks.md#twinlimitcrossingahead
      - { eval_time: 69m, alertname: TwinLimitCrossingAhead, exp_alerts: [] }
      - eval_time: 79m
        alertname: TwinLimitCrossingAhead
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, timezone: Asia/Kolkata, severity: warning }
            exp_annotations:
              summary: "a: wait is likely to cross its limit at 15:30 on 1 Jan (Asia/Kolkata)"
              runbook: docs/guides/runbooks.md#twinlimitcrossingahead
      - { eval_time: 89m, alertname: TwinLimitCrossingAhead, exp_alerts: [] }

  # 82% neither raises it nor ends it. At 60m the twin is stale.
  - name: TwinDailyTargetAtRisk
    interval: 1m
    input_series:
      - { series: 'twin_daily_target_probability_ratio{twin="a", kpi="wait"}', values: "0.82x9 0.7x9 0.82x9 0.9x9 0.82x9 0.7x9 stale _x9" }
      - { series: 'twin_daily_target_wanted_probability_ratio{twin="a", kpi="wait"}', values: "0.8x59 stale _x9" }
      - { series: 'twin_daily_target_probability_ratio{twin="holiday", kpi="wait"}', values: "0.1x69" }
      - { series: 'twin_daily_target_wanted_probability_ratio{twin="holiday", kpi="wait"}', values: "0.8x69" }
      - { series: 'twin_excluded{twin="a"}', values: "0x69" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x69" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinDailyTargetAtRisk, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinDailyTargetAtRisk
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: wait meets today's target with a chance of 70%"
              runbook: docs/guides/runbooks.md#twindailytargetatrisk
      - eval_time: 29m
        alertname: TwinDailyTargetAtRisk
        exp_alerts:
          - exp_labels: { twin: a, kpi: wait, severity: warning }
            exp_annotations:
              summary: "a: wait meets today's target with a chance of 82%"
              runbook: docs/guides/runbooks.md#twindailytargetatrisk
      - { eval_time: 39m, alertname: TwinDailyTargetAtRisk, exp_alerts: [] }
      - { eval_time: 49m, alertname: TwinDailyTargetAtRisk, exp_alerts: [] }
      - { eval_time: 69m, alertname: TwinDailyTargetAtRisk, exp_alerts: [] }

  # One good epoch does not end it.
  - name: TwinOutlookFailing
    interval: 1m
    input_series:
      - { series: 'twin_outlook_failed{twin="a"}', values: "0 1 0x60" }
      - { series: 'twin_outlook_failed{twin="stale"}', values: "0 1 stale" }
      - { series: 'twin_outlook_failed{twin="holiday"}', values: "1x60" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x60" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinOutlookFailing, exp_alerts: [] }
      - eval_time: 32m
        alertname: TwinOutlookFailing
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: the outlook or its staff plan could not be made"
              runbook: docs/guides/runbooks.md#twinoutlookfailing
      - { eval_time: 55m, alertname: TwinOutlookFailing, exp_alerts: [] }

  - name: TwinRetrainingFailed
    interval: 1m
    input_series:
      - { series: 'twin_submodel_fit_failed{twin="a", submodel="handling"}', values: "0x9 1x9 0x9" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinRetrainingFailed, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinRetrainingFailed
        exp_alerts:
          - exp_labels: { twin: a, submodel: handling, severity: warning }
            exp_annotations:
              summary: "a: the last fit of handling failed"
              runbook: docs/guides/runbooks.md#twinretrainingfailed
      - { eval_time: 29m, alertname: TwinRetrainingFailed, exp_alerts: [] }

  - name: TwinDaemonDown
    interval: 1m
    input_series:
      - { series: 'up{job="twin", instance="host"}', values: "1 0 1 0 0 0 1 stale" }
      - { series: 'up{job="other", instance="host"}', values: "0x12" }
    alert_rule_test:
      - { eval_time: 1m, alertname: TwinDaemonDown, exp_alerts: [] }
      - { eval_time: 4m, alertname: TwinDaemonDown, exp_alerts: [] }
      - eval_time: 5m
        alertname: TwinDaemonDown
        exp_alerts:
          - exp_labels: { job: twin, instance: host, severity: critical }
            exp_annotations:
              summary: "The twin daemon cannot be scraped"
              runbook: docs/guides/runbooks.md#twindaemondown
      - eval_time: 10m
        alertname: TwinDaemonDown
        exp_alerts:
          - exp_labels: { job: twin, severity: critical }
            exp_annotations:
              summary: "The twin daemon cannot be scraped"
              runbook: docs/guides/runbooks.md#twindaemondown

  - name: TwinBrokerLost
    interval: 1m
    input_series:
      - { series: 'twin_broker_connected{twin="a", instance="host"}', values: "1 0 1 0 0 0" }
      - { series: 'twin_broker_connected{twin="b", instance="host"}', values: "1 0 1 0 0 0" }
    alert_rule_test:
      - { eval_time: 1m, alertname: TwinBrokerLost, exp_alerts: [] }
      - { eval_time: 4m, alertname: TwinBrokerLost, exp_alerts: [] }
      - eval_time: 5m
        alertname: TwinBrokerLost
        exp_alerts:
          - exp_labels: { instance: host, severity: critical }
            exp_annotations:
              summary: "The twin daemon at host has no connection to its broker"
              runbook: docs/guides/runbooks.md#twinbrokerlost

  - name: TwinInputStale
    interval: 1m
    input_series:
      - { series: 'twin_input_stale{twin="a"}', values: "0 1 1 0x9" }
      - { series: 'twin_last_snapshot_timestamp_seconds{twin="a"}', values: "-3600x2 180x9" }
      - { series: 'twin_input_stale{twin="holiday"}', values: "1x3" }
      - { series: 'twin_excluded{twin="a"}', values: "0x3" }
      - { series: 'twin_excluded{twin="holiday"}', values: "1x3" }
    alert_rule_test:
      - { eval_time: 1m, alertname: TwinInputStale, exp_alerts: [] }
      - eval_time: 2m
        alertname: TwinInputStale
        exp_alerts:
          - exp_labels: { twin: a, severity: critical }
            exp_annotations:
              summary: "a: snapshots have stopped coming"
              runbook: docs/guides/runbooks.md#twininputstale
      - { eval_time: 9m, alertname: TwinInputStale, exp_alerts: [] }

  - name: TwinInputStale outlasts a restart before the first snapshot, and ends with it
    interval: 1m
    input_series:
      - { series: 'twin_input_stale{twin="a"}', values: "1x4 stale 0x40" }
      - { series: 'twin_last_snapshot_timestamp_seconds{twin="a"}', values: "_x30 1800x20" }
    alert_rule_test:
      - eval_time: 29m
        alertname: TwinInputStale
        exp_alerts:
          - exp_labels: { twin: a, severity: critical }
            exp_annotations:
              summary: "a: snapshots have stopped coming"
              runbook: docs/guides/runbooks.md#twininputstale
      - { eval_time: 36m, alertname: TwinInputStale, exp_alerts: [] }

  # Yesterday's store is put back at 10m. No snapshot follows the one of 0m, so input is truly stale from 60m.
  - name: A restored backup fires nothing
    interval: 1m
    input_series:
      - { series: 'twin_snapshots_total{twin="a", outcome="rejected"}', values: "50x9 stale 40x70" }
      - { series: 'twin_snapshots_set_aside_total{twin="a"}', values: "5x9 stale 3x70" }
      - { series: 'twin_forecasts_skipped_total{twin="a"}', values: "30x9 stale 20x70" }
      - { series: 'twin_input_stale{twin="a"}', values: "0x9 stale 1x70" }
      - { series: 'twin_last_snapshot_timestamp_seconds{twin="a"}', values: "0x9 stale -86400x70" }
      - { series: 'twin_stale_after_seconds{twin="a"}', values: "3600x9 stale 3600x70" }
    alert_rule_test:
      - { eval_time: 20m, alertname: TwinMessagesRejected, exp_alerts: [] }
      - { eval_time: 20m, alertname: TwinFallingBehind, exp_alerts: [] }
      - { eval_time: 20m, alertname: TwinInputStale, exp_alerts: [] }
      - eval_time: 62m
        alertname: TwinInputStale
        exp_alerts:
          - exp_labels: { twin: a, severity: critical }
            exp_annotations:
              summary: "a: snapshots have stopped coming"
              runbook: docs/guides/runbooks.md#twininputstale

  - name: TwinEmbeddedBrokerLoss
    interval: 1m
    input_series:
      - { series: 'twin_embedded_broker_restarts_total{twin="a", instance="host"}', values: "0x4 1x20 0x100" }
      - { series: 'twin_embedded_broker_lost_messages_total{twin="a", instance="host"}', values: "0x99 7x20" }
    alert_rule_test:
      - { eval_time: 4m, alertname: TwinEmbeddedBrokerLoss, exp_alerts: [] }
      - eval_time: 5m
        alertname: TwinEmbeddedBrokerLoss
        exp_alerts: &embedded_broker_loss
          - exp_labels: { instance: host, severity: warning }
            exp_annotations:
              summary: "The embedded broker at host failed or dropped messages in the last hour"
              runbook: docs/guides/runbooks.md#twinembeddedbrokerloss
      - { eval_time: 75m, alertname: TwinEmbeddedBrokerLoss, exp_alerts: [] }
      - { eval_time: 101m, alertname: TwinEmbeddedBrokerLoss, exp_alerts: *embedded_broker_loss }

  - name: TwinPaceMisfit
    interval: 1m
    input_series:
      - { series: 'twin_publisher_pace_misfit{twin="a"}', values: "0 1" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinPaceMisfit, exp_alerts: [] }
      - eval_time: 1m
        alertname: TwinPaceMisfit
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: snapshots do not come once an epoch"
              runbook: docs/guides/runbooks.md#twinpacemisfit

  - name: TwinMessagesRejected
    interval: 1m
    input_series:
      - { series: 'twin_snapshots_total{twin="a", outcome="rejected"}', values: "7x4 8x120" }
      - { series: 'twin_snapshots_set_aside_total{twin="a"}', values: "0x99 1x20" }
      - { series: 'twin_snapshots_total{twin="b", outcome="rejected"}', values: "7x120" }
      - { series: 'twin_snapshots_total{twin="b", outcome="duplicate"}', values: "0+1x120" }
    alert_rule_test:
      - { eval_time: 4m, alertname: TwinMessagesRejected, exp_alerts: [] }
      - eval_time: 5m
        alertname: TwinMessagesRejected
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: messages were refused in the last hour"
              runbook: docs/guides/runbooks.md#twinmessagesrejected
      - { eval_time: 70m, alertname: TwinMessagesRejected, exp_alerts: [] }
      - eval_time: 101m
        alertname: TwinMessagesRejected
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: messages were refused in the last hour"
              runbook: docs/guides/runbooks.md#twinmessagesrejected

  - name: TwinStalled
    interval: 1m
    input_series:
      - { series: 'twin_stalled{twin="a"}', values: "0 1 0 1 1 1" }
    alert_rule_test:
      - { eval_time: 1m, alertname: TwinStalled, exp_alerts: [] }
      - eval_time: 5m
        alertname: TwinStalled
        exp_alerts:
          - exp_labels: { twin: a, severity: critical }
            exp_annotations:
              summary: "a: snapshots cannot be stored or worked on"
              runbook: docs/guides/runbooks.md#twinstalled

  - name: TwinForecastFailed
    interval: 1m
    input_series:
      - { series: 'twin_forecast_failed{twin="a"}', values: "0 1" }
    alert_rule_test:
      - { eval_time: 0m, alertname: TwinForecastFailed, exp_alerts: [] }
      - eval_time: 1m
        alertname: TwinForecastFailed
        exp_alerts:
          - exp_labels: { twin: a, severity: critical }
            exp_annotations:
              summary: "a: the model failed on the newest snapshot"
              runbook: docs/guides/runbooks.md#twinforecastfailed

  - name: TwinRosterNotFollowed
    interval: 1m
    input_series:
      - { series: 'twin_roster_followed{twin="a"}', values: "1x9 0x9 0x9 1x9" }
      - { series: 'twin_excluded{twin="a"}', values: "0x9 0x9 1x9 0x9" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinRosterNotFollowed, exp_alerts: [] }
      - eval_time: 19m
        alertname: TwinRosterNotFollowed
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: forecasts do not follow the roster"
              runbook: docs/guides/runbooks.md#twinrosternotfollowed
      - { eval_time: 29m, alertname: TwinRosterNotFollowed, exp_alerts: [] }
      - { eval_time: 39m, alertname: TwinRosterNotFollowed, exp_alerts: [] }

  - name: TwinFallingBehind
    interval: 1m
    input_series:
      - { series: 'twin_forecasts_skipped_total{twin="a"}', values: "0x9 40x190" }
      - { series: 'twin_backlog_snapshots{twin="a"}', values: "0x99 2+1x100" }
      - { series: 'twin_backlog_snapshots{twin="burst"}', values: "0x9 500x20 0x170" }
    alert_rule_test:
      - { eval_time: 9m, alertname: TwinFallingBehind, exp_alerts: [] }
      - eval_time: 16m
        alertname: TwinFallingBehind
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: snapshots come faster than they are forecast"
              runbook: docs/guides/runbooks.md#twinfallingbehind
      - { eval_time: 120m, alertname: TwinFallingBehind, exp_alerts: [] }
      - eval_time: 170m
        alertname: TwinFallingBehind
        exp_alerts:
          - exp_labels: { twin: a, severity: warning }
            exp_annotations:
              summary: "a: snapshots come faster than they are forecast"
              runbook: docs/guides/runbooks.md#twinfallingbehind

  - name: TwinWebhookFailing
    interval: 1m
    input_series:
      - { series: 'twin_webhook_failing{twin="a", instance="host"}', values: "1x5 0 1x15" }
    alert_rule_test:
      - { eval_time: 5m, alertname: TwinWebhookFailing, exp_alerts: [] }
      - eval_time: 18m
        alertname: TwinWebhookFailing
        exp_alerts:
          - exp_labels: { instance: host, severity: warning }
            exp_annotations:
              summary: "The twin daemon at host cannot deliver events to its webhook"
              runbook: docs/guides/runbooks.md#twinwebhookfailing
