{{- range include "fieldbridge.instances" . | fromJsonArray }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .fullname }}-site
  labels: {{- toYaml .labels | nindent 4 }}
data:
  {{- /* As JSON, because a block scalar would not keep every text as it is. */}}
  {{- range $name, $text := merge (dict "site.yaml" .site) .files }}
  {{ quote $name }}: {{ toRawJson $text }}
  {{- end }}
{{- end }}
