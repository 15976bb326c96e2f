{{- range include "fieldbridge.instances" . | fromJsonArray }}
{{- if .serviceMonitor.enabled }}
{{- $endpoint := dict "port" "http" "scheme" (.https | ternary "https" "http") "interval" .serviceMonitor.interval }}
{{- $endpoint = merge dict .serviceMonitor.endpoint $endpoint }}
{{- /* The alerts know a bridge by these labels, so they must outlast its pod and its address. */}}
{{- $relabelings := list
  (dict "action" "replace" "targetLabel" "job" "replacement" "fieldbridge")
  (dict "action" "replace" "targetLabel" "instance" "replacement" .fullname)
  (dict "action" "labeldrop" "regex" "pod") }}
{{- $_ := set $endpoint "relabelings" (concat $relabelings ($endpoint.relabelings | default list)) }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ .fullname }}
  labels: {{- merge dict .labels .serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- toYaml .selector | nindent 6 }}
  endpoints: {{- list $endpoint | toYaml | nindent 4 }}
{{- end }}
{{- end }}

{{- $labels := include "fieldbridge.labels" . | fromYaml }}
{{- if .Values.prometheusRule.enabled }}
{{- /* The file is never rendered, so its templates reach Prometheus as they are. */}}
{{- $rules := .Files.Get "monitoring/prometheus-rules.yaml" | fromYaml }}
{{- range (first $rules.groups).rules }}
  {{- $anchor := splitList "#" .annotations.runbook_url | last }}
  {{- $_ := set .annotations "runbook_url" (print $.Values.prometheusRule.runbook "#" $anchor) }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ .Release.Name }}-alerts
  labels: {{- merge dict $labels .Values.prometheusRule.labels | toYaml | nindent 4 }}
spec: {{- toYaml $rules | nindent 2 }}
{{- end }}

{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-dashboard
  labels: {{- merge dict $labels .Values.dashboard.labels | toYaml | nindent 4 }}
data:
  fieldbridge.json: | {{- .Files.Get "monitoring/dashboard.json" | trim | nindent 4 }}
{{- end }}
