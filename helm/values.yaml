# docs/deployment.md describes every value, and examples/ holds values for real plants.

# Each entry is one bridge, and may override any key of `defaults`. A list of your own replaces
# this one whole, so no simulated bus is left running beside real ones.
instances:
  - name: demo
    simulate: true
    # Text, so that Helm's YAML 1.1 does not turn an address of 010 into 8.
    site: |
      version: 1
      name: demo
      state_dir: ${STATE_DIRECTORY}
      modbus:
        listen: ${MODBUS_LISTEN}
      http:
        listen: ${HTTP_LISTEN}
      buses:
        furnace:
          protocol: pbus
          port: /dev/serial/by-id/furnace
          devices:
            das: {address: 5, unit_id: 1, profile: pbus/furnace-das}
        substations:
          protocol: tokenbus
          mode: master
          port: /dev/serial/by-id/radio-modem
          simulate: {loss: 0.02}
          devices:
            workshop: {address: 1, unit_id: 10, rated_voltage: 230, max_current: 200, profile: tokenbus/station}
            kitchen: {address: 2, unit_id: 11, rated_voltage: 230, max_current: 80, profile: tokenbus/station}

# An instance's own key replaces the one here. In a mapping, that goes for each of its keys.
defaults:
  image:
    # No image is published: build one, and say here where it is.
    repository: fieldbridge
    tag: "" # the chart's appVersion
    pullPolicy: IfNotPresent
    pullSecrets: []

  # A stopped instance has no pod, and keeps its state and its Services.
  stopped: false
  simulate: false
  logFormat: text
  # Profiles and point lists that lie beside the site file, by name.
  files: {}

  # The kubernetes.io/hostname of the host that has the serial ports.
  node: ""
  tolerations: []
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}

  # A network serial server needs none of these.
  serial:
    # What to ask of a device plugin, such as {example.com/serial: 1}.
    devicePlugin: {}
    # The host's /dev at /host/dev, in a privileged container.
    hostDevices: false
    # The groups that own the ports. dialout is 20 on Debian and Ubuntu, 18 on Fedora.
    groups: []

  # Variables for the site file, from Secrets: {MQTT_PASSWORD: {name: broker, key: password}}.
  secretEnv: {}
  # Secrets to mount, each at /secrets/NAME.
  secretFiles: []

  # No CPU limit: a throttled adapter misses its bus's deadlines.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

  state:
    size: 1Gi
    storageClass: "" # the cluster's default
    existingClaim: ""

  # Inside the pod. The site file gets these as HTTP_LISTEN, MODBUS_LISTEN and MODBUS_TLS_LISTEN.
  listen:
    address: 0.0.0.0 # "::" for IPv6
    http: 9502
    modbus: 5020
    modbusTls: 8020

  modbusService:
    type: ClusterIP
    port: 502
    tlsPort: 802
    nodePort: 0 # any
    # Local keeps the client's address, which allow_write needs.
    externalTrafficPolicy: Local
    annotations: {}

  networkPolicy:
    enabled: false
    # NetworkPolicy peers. An empty list lets nobody in.
    modbusFrom: []
    httpFrom: []
    # NetworkPolicy egress rules. With none, egress is not restricted.
    egress: []

  serviceMonitor:
    enabled: false
    labels: {}
    interval: 15s
    # More keys of the endpoint, such as authorization or tlsConfig.
    endpoint: {}

# These two cover every bridge that Prometheus scrapes, so turn them on in one release only.
prometheusRule:
  enabled: false
  labels: {}
  # The address of your copy of docs/alerting.md.
  runbook: docs/alerting.md

# A ConfigMap, for the sidecar of Grafana's chart.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
