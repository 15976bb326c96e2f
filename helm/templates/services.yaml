{{- range $it := include "fieldbridge.instances" . | fromJsonArray }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .fullname }}-metrics
  labels: {{- toYaml .labels | nindent 4 }}
spec:
  selector: {{- toYaml .selector | nindent 4 }}
  ports:
    - {name: http, port: 9502, targetPort: http}
{{- if .ports.modbus }}
{{- with .modbusService }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $it.fullname }}-modbus
  labels: {{- toYaml $it.labels | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .type }}
  {{- if ne .type "ClusterIP" }}
  externalTrafficPolicy: {{ .externalTrafficPolicy }}
  {{- else if .nodePort }}
  {{- fail (printf "instance %s: modbusService.nodePort needs the type NodePort or LoadBalancer" $it.name) }}
  {{- end }}
  selector: {{- toYaml $it.selector | nindent 4 }}
  ports:
    - name: modbus
      port: {{ int .port }}
      targetPort: modbus
      {{- with .nodePort }}
      nodePort: {{ int . }}
      {{- end }}
    {{- if hasKey $it.ports "modbus-tls" }}
    - name: modbus-tls
      port: {{ int .tlsPort }}
      targetPort: modbus-tls
    {{- end }}
{{- end }}
{{- end }}
{{- end }}
