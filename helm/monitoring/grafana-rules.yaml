# Written by `python -m deploy.monitoring`. See docs/alerting.md.
apiVersion: 1
groups:
  - orgId: 1
    name: fieldbridge
    folder: Fieldbridge
    interval: 30s
    rules:
      - uid: fieldbridge-absent
        title: FieldbridgeAbsent
        condition: B
        for: 2m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus cannot scrape {{ if $labels.instance }}the bridge {{ $labels.instance }}{{ else }}any bridge: the job {{ $labels.job }} has no target{{ end }}'
          runbook_url: docs/alerting.md#fieldbridgeabsent
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance) (present_over_time(up{job="fieldbridge"}[24h]))
                unless on (namespace, job, instance) up{job="fieldbridge"} == 1
                or absent_over_time(up{job="fieldbridge"}[24h])
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-bus-down
        title: FieldbridgeBusDown
        condition: B
        for: 1m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The bus {{ $labels.bus }} at {{ $labels.instance }} has no port, or no adapter
          runbook_url: docs/alerting.md#fieldbridgebusdown
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance, bus) (fieldbridge_bus_up) == 0
                unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-bus-silent
        title: FieldbridgeBusSilent
        condition: B
        for: 3m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: None of the {{ $values.A.Value | printf "%.0f" }} devices on {{ $labels.bus }} at {{ $labels.instance }} answers
          runbook_url: docs/alerting.md#fieldbridgebussilent
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                count by (namespace, job, instance, bus) (fieldbridge_device_up) > 1
                and on (namespace, job, instance, bus) max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0
                and on (namespace, job, instance, bus) fieldbridge_bus_up == 1
                unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-device-down
        title: FieldbridgeDeviceDown
        condition: B
        for: 3m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The device {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} does not answer
          runbook_url: docs/alerting.md#fieldbridgedevicedown
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance, bus, device) (fieldbridge_device_up) == 0
                and on (namespace, job, instance, bus) fieldbridge_bus_up == 1
                unless on (namespace, job, instance, bus) (count by (namespace, job, instance, bus) (fieldbridge_device_up) > 1 and max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0)
                unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-adapter-restarting
        title: FieldbridgeAdapterRestarting
        condition: B
        for: 0s
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The adapter of {{ $labels.bus }} at {{ $labels.instance }} has crashed or hung about {{ $values.A.Value | printf "%.0f" }} times in 10m
          runbook_url: docs/alerting.md#fieldbridgeadapterrestarting
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-link-errors
        title: FieldbridgeLinkErrors
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: Requests to {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} meet errors at a rate of {{ $values.A.Value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgelinkerrors
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_link_errors_total[10m])) >= 5)
                / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_requests_total[10m])) > 0) > 0.1
                unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
                unless on (namespace, job, instance, bus, device) fieldbridge_tokenbus_nacks_total
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-nack-rate-high
        title: FieldbridgeNackRateHigh
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The station {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} has a NACK rate of {{ $values.A.Value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgenackratehigh
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_nacks_total[10m])) >= 5)
                / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[10m])) > 0) > 0.3
                unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-nack-rate-critical
        title: FieldbridgeNackRateCritical
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The station {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} has a NACK rate of {{ $values.A.Value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgenackratecritical
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_nacks_total[10m])) >= 5)
                / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[10m])) > 0) > 1
                unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-station-failures
        title: FieldbridgeStationFailures
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The station {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} has missed {{ $values.A.Value | humanizePercentage }} of the rounds in 1h
          runbook_url: docs/alerting.md#fieldbridgestationfailures
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_station_failures_total[1h])) >= 5)
                / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_station_failures_total[1h]))
                + sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[1h]))) > 0.1
                unless on (namespace, job, instance, bus, device) min_over_time(max_over_time(fieldbridge_device_up[3m])[1h:1m]) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-station-retries
        title: FieldbridgeStationRetries
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The base repeats its commands to {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} at a rate of {{ $values.A.Value | humanizePercentage }}
          runbook_url: docs/alerting.md#fieldbridgestationretries
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_echoed_retries_total[1h])) >= 5)
                / (sum by (namespace, job, instance, bus, device) (increase(fieldbridge_tokenbus_messages_total[1h])) > 0) > 0.1
                unless on (namespace, job, instance, bus, device) max by (namespace, job, instance, bus, device) (max_over_time(fieldbridge_device_up[3m])) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-bus-saturated
        title: FieldbridgeBusSaturated
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The line of {{ $labels.bus }} at {{ $labels.instance }} is busy {{ $values.A.Value | humanizePercentage }} of the time
          runbook_url: docs/alerting.md#fieldbridgebussaturated
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance, bus) (rate(fieldbridge_bus_busy_seconds_total[10m])) > 0.9
                unless on (namespace, job, instance, bus) fieldbridge_bus_up{protocol="serialpower"}
                unless on (namespace, job, instance, bus) max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-energy-gap
        title: FieldbridgeEnergyGap
        condition: B
        for: 5m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The energy totals of {{ $labels.bus }} at {{ $labels.instance }} lack up to {{ $values.A.Value | printf "%.0f" }} s
          runbook_url: docs/alerting.md#fieldbridgeenergygap
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                ((max by (namespace, job, instance, bus) (fieldbridge_tokenbus_energy_gap_seconds_total) > 60
                and on (namespace, job, instance) time() - fieldbridge_process_start_time_seconds < 3600)
                or max by (namespace, job, instance, bus) (increase(fieldbridge_tokenbus_energy_gap_seconds_total[1h])) > 60)
                and on (namespace, job, instance, bus) fieldbridge_tokenbus_nacks_total
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-meter-clock-drift
        title: FieldbridgeMeterClockDrift
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The clock of {{ $labels.device }} on {{ $labels.bus }} at {{ $labels.instance }} is off by {{ $values.A.Value | printf "%.0f" }} s
          runbook_url: docs/alerting.md#fieldbridgemeterclockdrift
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance, bus, device) (abs(fieldbridge_pqm_clock_drift_seconds)) > 2
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-writes-failing
        title: FieldbridgeWritesFailing
        condition: B
        for: 3m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: 'Writes on {{ $labels.bus }} at {{ $labels.instance }} have failed or been refused: about {{ $values.A.Value | printf "%.0f" }} in 10m'
          runbook_url: docs/alerting.md#fieldbridgewritesfailing
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                sum by (namespace, job, instance, bus) (increase(fieldbridge_writes_total{outcome=~"failed|refused"}[10m])) > 0
                unless on (namespace, job, instance, bus) max by (namespace, job, instance, bus) (fieldbridge_device_up) == 0
                unless on (namespace, job, instance, bus) sum by (namespace, job, instance, bus) (increase(fieldbridge_adapter_restarts_total[10m])) >= 3
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-broker-lost
        title: FieldbridgeBrokerLost
        condition: B
        for: 2m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} has no connection to its MQTT broker
          runbook_url: docs/alerting.md#fieldbridgebrokerlost
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance) (fieldbridge_mqtt_connected) == 0
                unless on (namespace, job, instance) max by (namespace, job, instance) (fieldbridge_mqtt_name_taken) == 1
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-name-taken
        title: FieldbridgeNameTaken
        condition: B
        for: 2m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} is silent on MQTT, because another has its name
          runbook_url: docs/alerting.md#fieldbridgenametaken
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance) (fieldbridge_mqtt_name_taken) == 1
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-events-stalled
        title: FieldbridgeEventsStalled
        condition: B
        for: 5m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: An event of {{ $labels.instance }} has waited {{ $values.A.Value | printf "%.0f" }} s for a broker that is connected
          runbook_url: docs/alerting.md#fieldbridgeeventsstalled
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance) (fieldbridge_mqtt_outbox_oldest_age_seconds) > 900
                unless on (namespace, job, instance) min_over_time(fieldbridge_mqtt_connected[10m]) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-outbox-filling
        title: FieldbridgeOutboxFilling
        condition: B
        for: 5m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The event outbox of {{ $labels.instance }} is {{ $values.A.Value | humanizePercentage }} full
          runbook_url: docs/alerting.md#fieldbridgeoutboxfilling
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance) (fieldbridge_mqtt_outbox_messages / fieldbridge_mqtt_outbox_limit) > 0.5
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-audit-lines-lost
        title: FieldbridgeAuditLinesLost
        condition: B
        for: 0s
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The audit log of {{ $labels.instance }} has lost about {{ $values.A.Value | printf "%.0f" }} lines in 10m
          runbook_url: docs/alerting.md#fieldbridgeauditlineslost
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: sum by (namespace, job, instance) (increase(fieldbridge_log_lines_dropped_total{kind="audit"}[10m])) > 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-reload-failed
        title: FieldbridgeReloadFailed
        condition: B
        for: 1m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The bridge {{ $labels.instance }} refused its edited site file, and runs as before
          runbook_url: docs/alerting.md#fieldbridgereloadfailed
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance) (fieldbridge_reload_failed) == 1
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-output-restarting
        title: FieldbridgeOutputRestarting
        condition: B
        for: 1m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.output }} output of the bridge {{ $labels.instance }} has failed
          runbook_url: docs/alerting.md#fieldbridgeoutputrestarting
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: sum by (namespace, job, instance, output) (increase(fieldbridge_output_restarts_total[10m])) > 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-state-not-writable
        title: FieldbridgeStateNotWritable
        condition: B
        for: 2m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} cannot write its state file
          runbook_url: docs/alerting.md#fieldbridgestatenotwritable
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance) (fieldbridge_state_writable) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-state-lost
        title: FieldbridgeStateLost
        condition: B
        for: 1m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The bridge {{ $labels.instance }} has lost state, or holds totals as invalid
          runbook_url: docs/alerting.md#fieldbridgestatelost
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance) (fieldbridge_state_lost + fieldbridge_totals_held) > 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-history-lost
        title: FieldbridgeHistoryLost
        condition: B
        for: 1m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The bridge {{ $labels.instance }} cannot store its history, or has lost some of it
          runbook_url: docs/alerting.md#fieldbridgehistorylost
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance) (fieldbridge_history_writable) == 0
                or sum by (namespace, job, instance) (increase(fieldbridge_history_dropped_total[10m])) > 0
                or sum by (namespace, job, instance) (increase(fieldbridge_history_files_damaged_total[10m])) > 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-back-fill-lagging
        title: FieldbridgeBackFillLagging
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The broker of {{ $labels.instance }} lacks {{ $values.A.Value | printf "%.0f" }} s of history, although it is connected
          runbook_url: docs/alerting.md#fieldbridgebackfilllagging
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance) (fieldbridge_history_backfill_lag_seconds) > 900
                unless on (namespace, job, instance) fieldbridge_mqtt_connected == 0
                unless on (namespace, job, instance) fieldbridge_sparkplug_heartbeat_heard == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-edge-cut-off
        title: FieldbridgeEdgeCutOff
        condition: B
        for: 2m
        noDataState: OK
        execErrState: Error
        labels: {severity: critical}
        annotations:
          summary: The edge node of {{ $labels.instance }} does not reach its hosts
          runbook_url: docs/alerting.md#fieldbridgeedgecutoff
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance) (fieldbridge_sparkplug_heartbeat_heard) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-edge-events-stalled
        title: FieldbridgeEdgeEventsStalled
        condition: B
        for: 5m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: An event of {{ $labels.instance }} has waited {{ $values.A.Value | printf "%.0f" }} s for an edge node that is heard
          runbook_url: docs/alerting.md#fieldbridgeedgeeventsstalled
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: |-
                max by (namespace, job, instance) (fieldbridge_sparkplug_outbox_oldest_age_seconds) > 900
                unless on (namespace, job, instance) min_over_time(fieldbridge_sparkplug_heartbeat_heard[10m]) == 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-hub-losing-messages
        title: FieldbridgeHubLosingMessages
        condition: B
        for: 15m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: The hub {{ $labels.bus }} at {{ $labels.instance }} has missed or refused messages about {{ $values.A.Value | printf "%.0f" }} times in 10m
          runbook_url: docs/alerting.md#fieldbridgehublosingmessages
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: sum by (namespace, job, instance, bus) (increase(fieldbridge_sparkplug_sequence_gaps_total[10m])) + sum by (namespace, job, instance, bus) (increase(fieldbridge_sparkplug_bad_payloads_total[10m])) >= 5
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-hub-behind
        title: FieldbridgeHubBehind
        condition: B
        for: 5m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: Messages reach the hub {{ $labels.bus }} at {{ $labels.instance }} up to {{ $values.A.Value | printf "%.0f" }} s late
          runbook_url: docs/alerting.md#fieldbridgehubbehind
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance, bus) (fieldbridge_sparkplug_delay_seconds) > 2
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
      - uid: fieldbridge-edge-simulated
        title: FieldbridgeEdgeSimulated
        condition: B
        for: 1m
        noDataState: OK
        execErrState: Error
        labels: {severity: warning}
        annotations:
          summary: 'The hub {{ $labels.bus }} at {{ $labels.instance }} hears simulated edge nodes: {{ $values.A.Value | printf "%.0f" }}'
          runbook_url: docs/alerting.md#fieldbridgeedgesimulated
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              datasource: {type: prometheus, uid: prometheus}
              expr: max by (namespace, job, instance, bus) (fieldbridge_sparkplug_nodes_simulated) > 0
              instant: true
          - {refId: B, datasourceUid: __expr__, relativeTimeRange: {from: 600, to: 0}, model: {refId: B, datasource: {type: __expr__, uid: __expr__}, type: math, expression: is_number($A) || is_nan($A) || is_inf($A)}}
