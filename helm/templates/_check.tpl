{{/* Refuses an instance that could not work, for reasons that values.schema.json cannot see. */}}
{{- define "fieldbridge.check" -}}
{{- $say := printf "instance %s: %s" .name "%s" }}
{{- $site := .parsed }}
{{- if hasKey $site "Error" }}
  {{- fail (printf $say (print "site is not the text of a site file: " $site.Error)) }}
{{- end }}
{{- if not (regexMatch "^[a-z][a-z0-9-]{0,54}$" .fullname) }}
  {{- fail (printf $say (print .fullname " cannot name a Service: with the release's name it must begin with a letter, and have no dot and at most 55 characters")) }}
{{- end }}
{{- range list "modbus" "mqtt" "sparkplug" "http" "buses" }}
  {{- if and (hasKey $site .) (not (kindIs "map" (get $site .))) }}
    {{- fail (printf $say (printf "the site's %s must be a block of keys" .)) }}
  {{- end }}
{{- end }}
{{- if not $site.buses }}
  {{- fail (printf $say "the site has no buses") }}
{{- end }}

{{- /* The site's own defaults are loopback and a folder beside it, which are no use in a pod. */}}
{{- $needed := list (list "state_dir" $site.state_dir "STATE_DIRECTORY") (list "http.listen" ($site.http).listen "HTTP_LISTEN") }}
{{- if hasKey $site "modbus" }}
  {{- $needed = append $needed (list "modbus.listen" $site.modbus.listen "MODBUS_LISTEN") }}
  {{- with ($site.modbus.tls).listen }}
    {{- $needed = append $needed (list "modbus.tls.listen" . "MODBUS_TLS_LISTEN") }}
  {{- end }}
{{- end }}
{{- range $needed }}
  {{- if not (regexMatch (printf `^\$\{%s(:-[^}]*)?\}$` (last .)) (index . 1 | toString)) }}
    {{- fail (printf $say (printf "the site's %s must be ${%s}" (first .) (last .))) }}
  {{- end }}
{{- end }}

{{- $secrets := dict "mqtt.password" ($site.mqtt).password "sparkplug.password" ($site.sparkplug).password "http.password" $site.http.password "http.token" $site.http.token }}
{{- range list "modbus" "mqtt" "sparkplug" "http" }}
  {{- $_ := set $secrets (print . ".tls.key_password") ((index $site .).tls).key_password }}
{{- end }}
{{- range $bus, $keys := $site.buses }}
  {{- if kindIs "map" $keys }}
    {{- $_ := set $secrets (printf "buses.%s.password" $bus) $keys.password }}
    {{- $_ := set $secrets (printf "buses.%s.tls.key_password" $bus) ($keys.tls).key_password }}
  {{- end }}
{{- end }}
{{- range $key, $value := $secrets }}
  {{- if $value }}
    {{- $variable := regexFind `^\$\{\w+\}$` (toString $value) | trimAll "${}" }}
    {{- if not (hasKey $.secretEnv $variable) }}
      {{- fail (printf $say (printf "the site goes into a ConfigMap, so its %s must be ${NAME}, with that NAME in secretEnv" $key)) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- if and (or .serial.hostDevices .serial.devicePlugin) (not .node) }}
  {{- fail (printf $say "a serial port belongs to one host, so set node") }}
{{- end }}
{{- if and .serial.hostDevices (not .serial.groups) }}
  {{- fail (printf $say "the bridge does not run as root, so hostDevices needs serial.groups: the group that owns the ports") }}
{{- end }}
{{- range $bus, $keys := $site.buses }}
  {{- $port := kindIs "map" $keys | ternary $keys dict | dig "port" "" | toString }}
  {{- if and (hasPrefix "/" $port) (not $.simulate) (not $.serial.devicePlugin) }}
    {{- if not $.serial.hostDevices }}
      {{- fail (printf $say (printf "the pod cannot open %s of bus %s: use a network serial server, serial.devicePlugin or serial.hostDevices" $port $bus)) }}
    {{- else if not (hasPrefix "/host/dev/" $port) }}
      {{- fail (printf $say (printf "with hostDevices, the port of bus %s must begin with /host/dev/" $bus)) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
