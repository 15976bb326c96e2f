# Three bridges, one for each way to reach a serial port, with all of the monitoring turned on.
# It needs the hosts `switch-room` and `furnace-pc`, a device plugin, a namespace that allows
# privileged pods, a default StorageClass, load balancers, the Prometheus Operator, a broker at
# mosquitto:1883, and its password:
#   kubectl create secret generic broker --from-literal=password=...
defaults:
  logFormat: json
  secretFiles: [broker]
  serviceMonitor:
    enabled: true
  networkPolicy:
    enabled: true
    modbusFrom:
      - ipBlock: {cidr: 192.0.2.0/24}
    httpFrom:
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: monitoring}
  modbusService:
    type: LoadBalancer

prometheusRule:
  enabled: true
dashboard:
  enabled: true

instances:
  # A network serial server can be reached from any host, so this bridge is not pinned.
  - name: kiln
    files:
      kiln.csv: |
        point,source,scale,unit,register
        heater_voltage,adc.4,0.0098,V,0
    site: |
      version: 1
      name: kiln
      state_dir: ${STATE_DIRECTORY}
      modbus:
        listen: ${MODBUS_LISTEN}
      mqtt: {url: "mqtt://mosquitto", username: bridge, password_file: /secrets/broker/password}
      http:
        listen: ${HTTP_LISTEN}
      buses:
        kiln:
          protocol: pbus
          port: socket://192.0.2.50:4001  # for PBUS+, the server must add the ninth bit itself
          devices:
            das: {address: 5, unit_id: 1, points: kiln.csv}

  # The resource's name, and the port's path, are whatever your device plugin is set up to give.
  - name: substations
    node: switch-room
    serial:
      devicePlugin: {example.com/radio-modem: 1}
      groups: [20]
    site: |
      version: 1
      name: substations
      state_dir: ${STATE_DIRECTORY}
      modbus:
        listen: ${MODBUS_LISTEN}
      mqtt: {url: "mqtt://mosquitto", username: bridge, password_file: /secrets/broker/password}
      http:
        listen: ${HTTP_LISTEN}
      buses:
        radio:
          protocol: tokenbus
          mode: listen
          port: /dev/ttyUSB0
          devices:
            workshop: {address: 1, unit_id: 1, rated_voltage: 230, max_current: 200, profile: tokenbus/station}

  # Without a modbus block, there is no Modbus Service.
  - name: furnace
    node: furnace-pc
    serial:
      hostDevices: true
      groups: [20]
    state:
      size: 5Gi
    site: |
      version: 1
      name: furnace
      state_dir: ${STATE_DIRECTORY}
      mqtt: {url: "mqtt://mosquitto", username: bridge, password_file: /secrets/broker/password}
      http:
        listen: ${HTTP_LISTEN}
      buses:
        furnace:
          protocol: pbus
          port: /host/dev/serial/by-id/usb-FTDI_FT232R-if00-port0
          devices:
            das: {address: 5, profile: pbus/furnace-das}
