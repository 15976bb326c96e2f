{{/*
The instances as JSON, checked, and each with the defaults filled in. Also in each: `fullname`,
`labels`, `selector`, `ports` (by name), `https`, and `parsed`. That is the site as Helm reads it,
which is only ever looked at: the bridge gets the text.
*/}}
{{- define "fieldbridge.instances" -}}
{{- $all := list }}
{{- $taken := dict }}
{{- range $given := .Values.instances }}
  {{- $it := deepCopy $.Values.defaults }}
  {{- range $key, $value := $given }}
    {{- if and (kindIs "map" $value) (hasKey $it $key) }}
      {{- range $inner, $own := $value }}
        {{- $_ := set (get $it $key) $inner $own }}
      {{- end }}
    {{- else }}
      {{- $_ := set $it $key $value }}
    {{- end }}
  {{- end }}

  {{- $site := fromYaml $it.site }}
  {{- $_ := set $it "parsed" $site }}
  {{- $_ := set $it "fullname" (printf "%s-%s" $.Release.Name $it.name) }}
  {{- include "fieldbridge.check" $it }}

  {{- /* Two bridges with one site name would evict each other from the broker. */}}
  {{- $claims := list (printf "the name %s" $it.name) }}
  {{- $claims = append $claims (printf "the site name %v" ($site.name | default "plant")) }}
  {{- with $site.sparkplug }}
    {{- $claims = append $claims (printf "the edge node %v/%v" .group (.node | default $site.name | default "plant")) }}
  {{- end }}
  {{- with $it.state.existingClaim }}
    {{- $claims = append $claims (printf "the state claim %s" .) }}
  {{- end }}
  {{- range $claims }}
    {{- if hasKey $taken . }}
      {{- fail (printf "instance %s: instance %s already has %s" $it.name (get $taken .) .) }}
    {{- end }}
    {{- $_ := set $taken . $it.name }}
  {{- end }}

  {{- $ports := dict "http" $it.listen.http }}
  {{- with $site.modbus }}
    {{- $_ := set $ports "modbus" $it.listen.modbus }}
    {{- if (.tls).listen }}
      {{- $_ := set $ports "modbus-tls" $it.listen.modbusTls }}
    {{- end }}
  {{- end }}
  {{- if ne (len $ports) (values $ports | toStrings | uniq | len) }}
    {{- fail (printf "instance %s: listen has the same port twice" $it.name) }}
  {{- end }}
  {{- $_ := set $it "ports" $ports }}
  {{- $_ := set $it "https" (not (empty $site.http.tls)) }}

  {{- $selector := dict "app.kubernetes.io/name" "fieldbridge" "app.kubernetes.io/instance" $.Release.Name "app.kubernetes.io/component" $it.name }}
  {{- $_ := set $it "selector" $selector }}
  {{- $_ := set $it "labels" (merge (include "fieldbridge.labels" $ | fromYaml) $selector) }}
  {{- $all = append $all $it }}
{{- end }}
{{- toJson $all }}
{{- end }}

{{- define "fieldbridge.labels" -}}
app.kubernetes.io/name: fieldbridge
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}
