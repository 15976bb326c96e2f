{{- range include "fieldbridge.instances" . | fromJsonArray }}
{{- if not .state.existingClaim }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ .fullname }}-state
  labels: {{- toYaml .labels | nindent 4 }}
  annotations:
    # Energy totals and undelivered events cannot be read again, so they outlast an uninstall.
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with .state.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests:
      storage: {{ quote .state.size }}
{{- end }}
{{- end }}
