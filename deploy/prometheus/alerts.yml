# Alerts on twins hang on the calibrated figures only. Each has a section in docs/guides/runbooks.md.
#
# The daemon's monitors already hold their false-alarm budget, so a `for` on them would only add delay.
# One failed scrape would end an alert, so `keep_firing_for` (Prometheus 2.42) carries each over a restart.
# A restored backup lowers the counters, which `increase` takes for growth, so rises are counted as the
# changes that are not falls.
groups:
  - name: twin-forecasts
    rules:
      - alert: TwinKpiDrift
        expr: twin_kpi_drift_firing == 1 unless ignoring (kpi) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.twin }}: {{ $labels.kpi }} has drifted from its forecast"
          runbook: docs/guides/runbooks.md#twinkpidrift

      - alert: TwinSubmodelDrift
        expr: twin_submodel_drift_firing == 1 unless ignoring (submodel) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: {{ $labels.submodel }} has drifted from its model"
          runbook: docs/guides/runbooks.md#twinsubmodeldrift

      # A ticket. It stays for a day after the fit is good again, and over a weekend without forecasts.
      - alert: TwinStandingError
        expr: max_over_time(twin_simulation_fit_grade[1d]) > 0 or last_over_time(twin_simulation_fit_grade[3d]) > 0
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.twin }}: the simulation fits {{ $labels.kpi }} {{ if gt $value 1.0 }}poorly{{ else }}only roughly{{ end }}
          runbook: docs/guides/runbooks.md#twinstandingerror

      # A 90% interval misses zero one time in ten, so this needs a tolerance above zero.
      - alert: TwinBiasBeyondTolerance
        expr: |
          (
              twin_bias_interval_lower{interval="confidence"} > ignoring (interval) (twin_kpi_tolerance > 0)
            or
              twin_bias_interval_upper{interval="confidence"} < ignoring (interval) -(twin_kpi_tolerance > 0)
          )
          and twin_bias_epochs >= 12
          unless ignoring (kpi) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.twin }}: forecasts of {{ $labels.kpi }} are off by at least
            {{ if match "_seconds$" $labels.kpi }}{{ humanizeDuration $value }}{{ else }}{{ printf "%+.4g" $value }}{{ end }}
          runbook: docs/guides/runbooks.md#twinbiasbeyondtolerance

      - alert: TwinCoverageLow
        expr: |
          twin_prediction_coverage_ratio and twin_prediction_coverage_too_low == 1
          unless ignoring (kpi) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.twin }}: only {{ humanizePercentage $value }} of recent {{ $labels.kpi }} values
            fell inside their prediction interval
          runbook: docs/guides/runbooks.md#twincoveragelow

      - alert: TwinForecastBeyondLimit
        expr: |
          (twin_kpi_forecast_median > twin_kpi_limit_upper or twin_kpi_forecast_median < twin_kpi_limit_lower)
          unless ignoring (kpi) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $labels.twin }}: {{ $labels.kpi }} is forecast at
            {{ if match "_seconds$" $labels.kpi }}{{ humanizeDuration $value }}{{ else }}{{ printf "%.4g" $value }}{{ end }},
            beyond its limit
          runbook: docs/guides/runbooks.md#twinforecastbeyondlimit

      - alert: TwinTargetAtRisk
        expr: |
          twin_target_probability_ratio{of="observed"} < ignoring (of) twin_target_wanted_probability_ratio
          unless ignoring (kpi) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.twin }}: {{ $labels.kpi }} meets its target with a chance of {{ humanizePercentage $value }}
          runbook: docs/guides/runbooks.md#twintargetatrisk

      # Once it fires, it stands until the chance has fallen to 30%, so that a chance near a half pages once.
      # Its value is the time on the twin's clock, read as UTC. `toTime` needs Prometheus 2.38.
      - alert: TwinLimitCrossingAhead
        expr: |
          (
            last_over_time(twin_limit_crossing_timestamp_seconds[2h])
            + ignoring (timezone) group_right last_over_time(twin_limit_crossing_utc_offset_seconds[2h])
          )
          and ignoring (timezone) (
              twin_limit_crossing_timestamp_seconds
            or
              last_over_time(twin_limit_crossing_timestamp_seconds[2h])
                > ignoring (kpi) group_left twin_forecast_timestamp_seconds
              and max without (ahead) (twin_kpi_outlook_beyond_limit_ratio{ahead!="1"}) > 0.3
              and on (instance, twin, kpi) ALERTS{alertname="TwinLimitCrossingAhead"}
          )
          unless ignoring (kpi, timezone) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.twin }}: {{ $labels.kpi }} is likely to cross its limit at
            {{ (toTime $value).Format "15:04 on 2 Jan" }} ({{ $labels.timezone }})
          runbook: docs/guides/runbooks.md#twinlimitcrossingahead

      # Once it fires, it stands until the risk of a miss is a quarter less than the one allowed.
      - alert: TwinDailyTargetAtRisk
        expr: |
          (
              twin_daily_target_probability_ratio < twin_daily_target_wanted_probability_ratio
            or
              twin_daily_target_probability_ratio < 0.25 + 0.75 * twin_daily_target_wanted_probability_ratio
              and on (instance, twin, kpi) ALERTS{alertname="TwinDailyTargetAtRisk"}
          )
          unless ignoring (kpi) twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.twin }}: {{ $labels.kpi }} meets today's target with a chance of {{ humanizePercentage $value }}
          runbook: docs/guides/runbooks.md#twindailytargetatrisk

      # The window outlasts a default epoch, so an outlook that fails every other time gives one unbroken alert.
      - alert: TwinOutlookFailing
        expr: max_over_time(twin_outlook_failed[45m]) == 1 and twin_outlook_failed unless twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: the outlook or its staff plan could not be made"
          runbook: docs/guides/runbooks.md#twinoutlookfailing

      - alert: TwinRetrainingFailed
        expr: twin_submodel_fit_failed == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: the last fit of {{ $labels.submodel }} failed"
          runbook: docs/guides/runbooks.md#twinretrainingfailed

      - alert: TwinRosterNotFollowed
        expr: twin_roster_followed == 0 unless twin_excluded == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: forecasts do not follow the roster"
          runbook: docs/guides/runbooks.md#twinrosternotfollowed

  - name: twin-daemon
    rules:
      - alert: TwinDaemonDown
        expr: up{job="twin"} == 0 or absent(up{job="twin"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The twin daemon cannot be scraped
          runbook: docs/guides/runbooks.md#twindaemondown

      - alert: TwinBrokerLost
        expr: min without (twin) (twin_broker_connected) == 0
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: The twin daemon at {{ $labels.instance }} has no connection to its broker
          runbook: docs/guides/runbooks.md#twinbrokerlost

      # A twin that has never had a snapshot counts from its start, so there the alert stands until one comes.
      # A restored backup has forgotten the newest snapshots, so there Prometheus's own memory decides.
      - alert: TwinInputStale
        expr: |
          (
              twin_input_stale == 1
            or
              (twin_input_stale unless twin_last_snapshot_timestamp_seconds)
              and on (instance, twin) ALERTS{alertname="TwinInputStale", alertstate="firing"}
          )
          unless twin_excluded == 1
          unless time() - (
            max_over_time(twin_last_snapshot_timestamp_seconds[1d]) > twin_last_snapshot_timestamp_seconds
          ) < twin_stale_after_seconds
        for: 1m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.twin }}: snapshots have stopped coming"
          runbook: docs/guides/runbooks.md#twininputstale

      # The window spans two default epochs, so a publisher that is always wrong gives one unbroken alert.
      - alert: TwinMessagesRejected
        expr: |
          sum without (outcome) (
            changes(twin_snapshots_total{outcome="rejected"}[1h]) > resets(twin_snapshots_total{outcome="rejected"}[1h])
          )
          or changes(twin_snapshots_set_aside_total[1h]) > resets(twin_snapshots_set_aside_total[1h])
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: messages were refused in the last hour"
          runbook: docs/guides/runbooks.md#twinmessagesrejected

      - alert: TwinStalled
        expr: twin_stalled == 1
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.twin }}: snapshots cannot be stored or worked on"
          runbook: docs/guides/runbooks.md#twinstalled

      - alert: TwinForecastFailed
        expr: twin_forecast_failed == 1
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.twin }}: the model failed on the newest snapshot"
          runbook: docs/guides/runbooks.md#twinforecastfailed

      - alert: TwinFallingBehind
        expr: |
          changes(twin_forecasts_skipped_total[1h]) > resets(twin_forecasts_skipped_total[1h])
          or min_over_time(twin_backlog_snapshots[1h]) > 1
        for: 5m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: snapshots come faster than they are forecast"
          runbook: docs/guides/runbooks.md#twinfallingbehind

      - alert: TwinEmbeddedBrokerLoss
        expr: |
          max without (twin) (
              changes(twin_embedded_broker_restarts_total[1h]) > resets(twin_embedded_broker_restarts_total[1h])
            or
              changes(twin_embedded_broker_lost_messages_total[1h]) > resets(twin_embedded_broker_lost_messages_total[1h])
          )
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: The embedded broker at {{ $labels.instance }} failed or dropped messages in the last hour
          runbook: docs/guides/runbooks.md#twinembeddedbrokerloss

      - alert: TwinPaceMisfit
        expr: twin_publisher_pace_misfit == 1
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.twin }}: snapshots do not come once an epoch"
          runbook: docs/guides/runbooks.md#twinpacemisfit

      - alert: TwinWebhookFailing
        expr: max without (twin) (twin_webhook_failing) == 1
        for: 10m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: The twin daemon at {{ $labels.instance }} cannot deliver events to its webhook
          runbook: docs/guides/runbooks.md#twinwebhookfailing
