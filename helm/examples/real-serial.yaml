# One bridge, with an RS-485 adapter in a USB port of the host `furnace-pc`.
# It needs that host, a default StorageClass, a namespace that allows privileged pods, a broker at
# mosquitto:1883, and its password:
#   kubectl create secret generic broker --from-literal=password=...
instances:
  - name: furnace
    node: furnace-pc
    serial:
      hostDevices: true
      groups: [20]
    secretEnv:
      MQTT_PASSWORD: {name: broker, key: password}
    modbusService:
      type: NodePort
      nodePort: 30502
    site: |
      version: 1
      name: furnace
      state_dir: ${STATE_DIRECTORY}
      modbus:
        listen: ${MODBUS_LISTEN}
        allow_write: [192.0.2.10]  # the SCADA server
      mqtt:
        url: mqtt://mosquitto:1883
        username: bridge
        password: ${MQTT_PASSWORD}
      http:
        listen: ${HTTP_LISTEN}
      buses:
        furnace:
          protocol: pbus
          port: /host/dev/serial/by-id/usb-FTDI_FT232R-if00-port0
          devices:
            das:
              address: 5
              unit_id: 1
              profile: pbus/furnace-das
              points:
                power_level: {writable: true}
