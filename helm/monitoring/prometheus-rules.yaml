# Written by `python -m deploy.monitoring`. See docs/alerting.md.
groups:
  - name: fieldbridge
    rules:
      - alert: FieldbridgeAbsent
        expr: |-
          max by (namespace, job, instance) (present_over_time(up{job="fieldbridge"}[24h]))
          unless on (namespace, job, instance) up{job="fieldbridge"} == 1
          or absent_over_time(up{job="fieldbridge"}[24h])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus cannot scrape {{ if $labels.instance }}the bridge {{ $labels.instance }}{{ else }}any bridge: the job {{ $labels.job }} has no target{{ end }}'
          runbook_url: docs/alerting.md#fieldbridgeabsent
      - alert: FieldbridgeBusDown
        expr: |-
          max by (namespace, job, instance, bus) (fieldbridge_bus_up) == 0
          unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The bus {{ $labels.bus }} at {{ $labels.instance }} has no port, or no adapter
          runbook_url: docs/alerting.md#fieldbridgebusdown
      - alert: FieldbridgeBusSilent
        expr: |-
          count by (namespace, job, instance, bus) (fieldbridge_device_up) > 1
          and on (namespace, job, instance, bus) max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0
          and on (namespace, job, instance, bus) fieldbridge_bus_up == 1
          unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: None of the {{ $value | printf "%.0f" }} devices on {{ $labels.bus }} at {{ $labels.instance }} answers
          runbook_url: docs/alerting.md#fieldbridgebussilent
      - alert: FieldbridgeDeviceDown
        expr: |-
          max by (namespace, job, instance, bus, device) (fieldbridge_device_up) == 0
          and on (namespace, job, instance, bus) fieldbridge_bus_up == 1
          unless on (namespace, job, instance, bus) (count by (namespace, job, instance, bus) (fieldbridge_device_up) > 1 and max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0)
          unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: The device {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} does not answer
          runbook_url: docs/alerting.md#fieldbridgedevicedown
      - alert: FieldbridgeAdapterRestarting
        expr: sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
        for: 0s
        labels: {severity: critical}
        annotations:
          summary: The adapter of {{ $labels.bus }} at {{ $labels.instance }} has crashed or hung about {{ $value | printf "%.0f" }} times in 10m
          runbook_url: docs/alerting.md#fieldbridgeadapterrestarting
      - alert: FieldbridgeLinkErrors
        expr: |-
          (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_link_errors_total[10m])) >= 5)
          / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_requests_total[10m])) > 0) > 0.1
          unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
          unless on (namespace, job, instance, bus, device) fieldbridge_tokenbus_nacks_total
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Requests to {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} meet errors at a rate of {{ $value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgelinkerrors
      - alert: FieldbridgeNackRateHigh
        expr: |-
          (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_nacks_total[10m])) >= 5)
          / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[10m])) > 0) > 0.3
          unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The station {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} has a NACK rate of {{ $value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgenackratehigh
      - alert: FieldbridgeNackRateCritical
        expr: |-
          (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_nacks_total[10m])) >= 5)
          / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[10m])) > 0) > 1
          unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The station {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} has a NACK rate of {{ $value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgenackratecritical
      - alert: FieldbridgeStationFailures
        expr: |-
          (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_station_failures_total[1h])) >= 5)
          / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_station_failures_total[1h]))
          + sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[1h]))) > 0.1
          unless on (namespace, job, instance, bus, device) min_over_time(max_over_time(fieldbridge_device_up[3m])[1h:1m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The station {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} has missed {{ $value | humanizePercentage }} of the rounds in 1h
          runbook_url: docs/alerting.md#fieldbridgestationfailures
      - alert: FieldbridgeStationRetries
        expr: |-
          (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_echoed_retries_total[1h])) >= 5)
          / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[1h])) > 0) > 0.1
          unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The base repeats its commands to {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} at a rate of {{ $value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgestationretries
      - alert: FieldbridgeBusSaturated
        expr: |-
          max by (namespace, job, instance, bus) (rate(fieldbridge_bus_busy_seconds_total[10m])) > 0.9
          unless on (namespace, job, instance, bus) fieldbridge_bus_up{protocol="serialpower"}
          unless on (namespace, job, instance, bus) max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The line of {{ $labels.bus }} at {{ $labels.instance }} is busy {{ $value | humanizePercentage }} of the time
          runbook_url: docs/alerting.md#fieldbridgebussaturated
      - alert: FieldbridgeEnergyGap
        expr: |-
          ((max by (namespace, job, instance, bus) (fieldbridge_tokenbus_energy_gap_seconds_total) > 60
          and on (namespace, job, instance) time() - fieldbridge_process_start_time_seconds < 3600)
          or max by (namespace, job, instance, bus) (increase(fieldbridge_tokenbus_energy_gap_seconds_total[1h])) > 60)
          and on (namespace, job, instance, bus) fieldbridge_tokenbus_nacks_total
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The energy totals of {{ $labels.bus }} at {{ $labels.instance }} lack up to {{ $value | printf "%.0f" }} s
          runbook_url: docs/alerting.md#fieldbridgeenergygap
      - alert: FieldbridgeMeterClockDrift
        expr: max by (namespace, job, instance, bus, device) (abs(fieldbridge_pqm_clock_drift_seconds)) > 2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The clock of {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} is off by {{ $value | printf "%.0f" }} s
          runbook_url: docs/alerting.md#fieldbridgemeterclockdrift
      - alert: FieldbridgeWritesFailing
        expr: |-
          sum by (namespace, job, instance, bus) (increase(fieldbridge_writes_total{outcome=~"failed|refused"}[10m])) > 0
          unless on (namespace, job, instance, bus) max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0
          unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: 'Writes on {{ $labels.bus }} at {{ $labels.instance }} have failed or been refused: about {{ $value | printf "%.0f" }} in 10m'
          runbook_url: docs/alerting.md#fieldbridgewritesfailing
      - alert: FieldbridgeBrokerLost
        expr: |-
          max by (namespace, job, instance) (fieldbridge_mqtt_connected) == 0
          unless on (namespace, job, instance) max by (namespace, job, instance) (fieldbridge_mqtt_name_taken) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} has no connection to its MQTT broker
          runbook_url: docs/alerting.md#fieldbridgebrokerlost
      - alert: FieldbridgeNameTaken
        expr: max by (namespace, job, instance) (fieldbridge_mqtt_name_taken) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} is silent on MQTT, because another has its name
          runbook_url: docs/alerting.md#fieldbridgenametaken
      - alert: FieldbridgeEventsStalled
        expr: |-
          max by (namespace, job, instance) (fieldbridge_mqtt_outbox_oldest_age_seconds) > 900
          unless on (namespace, job, instance) min_over_time(fieldbridge_mqtt_connected[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An event of {{ $labels.instance }} has waited {{ $value | printf "%.0f" }} s for a broker that is connected
          runbook_url: docs/alerting.md#fieldbridgeeventsstalled
      - alert: FieldbridgeOutboxFilling
        expr: max by (namespace, job, instance) (fieldbridge_mqtt_outbox_messages / fieldbridge_mqtt_outbox_limit) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The event outbox of {{ $labels.instance }} is {{ $value | humanizePercentage }} full
          runbook_url: docs/alerting.md#fieldbridgeoutboxfilling
      - alert: FieldbridgeAuditLinesLost
        expr: sum by (namespace, job, instance) (increase(fieldbridge_log_lines_dropped_total{kind="audit"}[10m])) > 0
        for: 0s
        labels: {severity: warning}
        annotations:
          summary: The audit log of {{ $labels.instance }} has lost about {{ $value | printf "%.0f" }} lines in 10m
          runbook_url: docs/alerting.md#fieldbridgeauditlineslost
      - alert: FieldbridgeReloadFailed
        expr: max by (namespace, job, instance) (fieldbridge_reload_failed) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The bridge {{ $labels.instance }} refused its edited site file, and runs as before
          runbook_url: docs/alerting.md#fieldbridgereloadfailed
      - alert: FieldbridgeOutputRestarting
        expr: sum by (namespace, job, instance, output) (increase(fieldbridge_output_restarts_total[10m])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.output }} output of the bridge {{ $labels.instance }} has failed
          runbook_url: docs/alerting.md#fieldbridgeoutputrestarting
      - alert: FieldbridgeStateNotWritable
        expr: max by (namespace, job, instance) (fieldbridge_state_writable) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} cannot write its state file
          runbook_url: docs/alerting.md#fieldbridgestatenotwritable
      - alert: FieldbridgeStateLost
        expr: max by (namespace, job, instance) (fieldbridge_state_lost + fieldbridge_totals_held) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} has lost state, or holds totals as invalid
          runbook_url: docs/alerting.md#fieldbridgestatelost
      - alert: FieldbridgeHistoryLost
        expr: |-
          max by (namespace, job, instance) (fieldbridge_history_writable) == 0
          or sum by (namespace, job, instance) (increase(fieldbridge_history_dropped_total[10m])) > 0
          or sum by (namespace, job, instance) (increase(fieldbridge_history_files_damaged_total[10m])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The bridge {{ $labels.instance }} cannot store its history, or has lost some of it
          runbook_url: docs/alerting.md#fieldbridgehistorylost
      - alert: FieldbridgeBackFillLagging
        expr: |-
          max by (namespace, job, instance) (fieldbridge_history_backfill_lag_seconds) > 900
          unless on (namespace, job, instance) fieldbridge_mqtt_connected == 0
          unless on (namespace, job, instance) fieldbridge_sparkplug_heartbeat_heard == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The broker of {{ $labels.instance }} lacks {{ $value | printf "%.0f" }} s of history, although it is connected
          runbook_url: docs/alerting.md#fieldbridgebackfilllagging
      - alert: FieldbridgeEdgeCutOff
        expr: max by (namespace, job, instance) (fieldbridge_sparkplug_heartbeat_heard) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The edge node of {{ $labels.instance }} does not reach its hosts
          runbook_url: docs/alerting.md#fieldbridgeedgecutoff
      - alert: FieldbridgeEdgeEventsStalled
        expr: |-
          max by (namespace, job, instance) (fieldbridge_sparkplug_outbox_oldest_age_seconds) > 900
          unless on (namespace, job, instance) min_over_time(fieldbridge_sparkplug_heartbeat_heard[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An event of {{ $labels.instance }} has waited {{ $value | printf "%.0f" }} s for an edge node that is heard
          runbook_url: docs/alerting.md#fieldbridgeedgeeventsstalled
      - alert: FieldbridgeHubLosingMessages
        expr: sum by (namespace, job, instance, bus) (increase(fieldbridge_sparkplug_sequence_gaps_total[10m])) + sum by (namespace, job, instance, bus) (increase(fieldbridge_sparkplug_bad_payloads_total[10m])) >= 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The hub {{ $labels.bus }} at {{ $labels.instance }} has missed or refused messages about {{ $value | printf "%.0f" }} times in 10m
          runbook_url: docs/alerting.md#fieldbridgehublosingmessages
      - alert: FieldbridgeHubBehind
        expr: max by (namespace, job, instance, bus) (fieldbridge_sparkplug_delay_seconds) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Messages reach the hub {{ $labels.bus }} at {{ $labels.instance }} up to {{ $value | printf "%.0f" }} s late
          runbook_url: docs/alerting.md#fieldbridgehubbehind
      - alert: FieldbridgeEdgeSimulated
        expr: max by (namespace, job, instance, bus) (fieldbridge_sparkplug_nodes_simulated) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'The hub {{ $labels.bus }} at {{ $labels.instance }} hears simulated edge nodes: {{ $value | printf "%.0f" }}'
          runbook_url: docs/alerting.md#fieldbridgeedgesimulated
