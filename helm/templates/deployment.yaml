{{- range include "fieldbridge.instances" . | fromJsonArray }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .fullname }}
  labels: {{- toYaml .labels | nindent 4 }}
spec:
  # Two masters on one bus would garble it, so the old pod ends before the new one begins. A pod
  # that is deleted is replaced at once, and the lock in the state volume then holds the new one back.
  replicas: {{ .stopped | ternary 0 1 }}
  strategy:
    type: Recreate
  selector:
    matchLabels: {{- toYaml .selector | nindent 6 }}
  template:
    metadata:
      # Without the chart's version, which would restart every bridge whenever it changed.
      labels: {{- merge dict .selector .podLabels | toYaml | nindent 8 }}
      annotations:
        checksum/site: {{ list .site .files | toJson | sha256sum | quote }}
        {{- with .podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- with .node }}
      nodeSelector:
        kubernetes.io/hostname: {{ quote . }}
      {{- end }}
      {{- with .tolerations }}
      tolerations: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      {{- with .image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        {{- with .serial.groups }}
        supplementalGroups: {{ toJson . }}
        {{- end }}
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: bridge
          image: {{ printf "%s:%s" .image.repository (.image.tag | default $.Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .image.pullPolicy }}
          command: [fieldbridge]
          args:
            - run
            - /etc/fieldbridge/site.yaml
            - --log-format={{ .logFormat }}
            {{- if .simulate }}
            - --simulate
            {{- end }}
          env:
            - name: STATE_DIRECTORY
              value: /var/lib/fieldbridge
            {{- $host := contains ":" .listen.address | ternary "[%s]:%d" "%s:%d" }}
            {{- $address := .listen.address }}
            {{- range $name, $port := .ports }}
            - name: {{ upper $name | replace "-" "_" }}_LISTEN
              value: {{ printf $host $address (int $port) | quote }}
            {{- end }}
            {{- range $name, $secret := .secretEnv }}
            - name: {{ quote $name }}
              valueFrom:
                secretKeyRef: {{- toYaml $secret | nindent 18 }}
            {{- end }}
          ports:
            {{- range $name, $port := .ports }}
            - name: {{ $name }}
              containerPort: {{ int $port }}
            {{- end }}
          {{- $scheme := .https | ternary "HTTPS" "HTTP" }}
          # None of the probes depends on a device or the broker: a restart would mend neither.
          startupProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: {{ $scheme }}}
            periodSeconds: 5
            timeoutSeconds: 5
          {{- $resources := dict "limits" (merge dict .serial.devicePlugin (.resources.limits | default dict)) }}
          resources: {{- merge $resources .resources | toYaml | nindent 12 }}
          securityContext:
            readOnlyRootFilesystem: true
            {{- if .serial.hostDevices }}
            # A mounted device node is not permission to open it.
            privileged: true
            {{- else }}
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            {{- end }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: site, mountPath: /etc/fieldbridge, readOnly: true}
            - {name: state, mountPath: /var/lib/fieldbridge}
            - {name: tmp, mountPath: /tmp}
            {{- range $place, $secret := .secretFiles }}
            - {name: secret-{{ $place }}, mountPath: /secrets/{{ $secret }}, readOnly: true}
            {{- end }}
            {{- if .serial.hostDevices }}
            - {name: host-dev, mountPath: /host/dev}
            {{- end }}
      volumes:
        - name: site
          configMap:
            name: {{ .fullname }}-site
        - name: state
          persistentVolumeClaim:
            claimName: {{ .state.existingClaim | default (print .fullname "-state") | quote }}
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
        {{- range $place, $secret := .secretFiles }}
        - name: secret-{{ $place }}
          secret:
            secretName: {{ quote $secret }}
            defaultMode: 288 # 0440
        {{- end }}
        {{- if .serial.hostDevices }}
        # All of it, since a mount of one node would go dead when its USB adapter is plugged again.
        - name: host-dev
          hostPath: {path: /dev, type: Directory}
        {{- end }}
{{- end }}
