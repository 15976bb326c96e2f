{{- range $it := include "fieldbridge.instances" . | fromJsonArray }}
{{- with .networkPolicy }}
{{- if .enabled }}
{{- /* A rule with an empty `from` would let everybody in, so it is left out. */}}
{{- $ingress := list }}
{{- range $name, $_ := $it.ports }}
  {{- with eq $name "http" | ternary $it.networkPolicy.httpFrom $it.networkPolicy.modbusFrom }}
    {{- $ingress = append $ingress (dict "from" . "ports" (list (dict "port" $name "protocol" "TCP"))) }}
  {{- end }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $it.fullname }}
  labels: {{- toYaml $it.labels | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- toYaml $it.selector | nindent 6 }}
  policyTypes: [Ingress{{ if .egress }}, Egress{{ end }}]
  ingress: {{- toYaml $ingress | nindent 4 }}
  {{- with .egress }}
  egress: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
{{- end }}
