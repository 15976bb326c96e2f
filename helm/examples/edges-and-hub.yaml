# Two edge nodes on network serial servers, and a hub that gives the SCADA one Modbus endpoint.
# It needs a default StorageClass, a load balancer, a broker at mosquitto:1883, and its password:
#   kubectl create secret generic broker --from-literal=password=...
defaults:
  secretFiles: [broker]

instances:
  - name: hall1
    site: |
      version: 1
      name: hall1
      state_dir: ${STATE_DIRECTORY}
      http:
        listen: ${HTTP_LISTEN}
      history: {}
      sparkplug:
        url: mqtt://mosquitto
        username: bridge
        password_file: /secrets/broker/password
        group: plant
        primary_host: hub
        allow_write: true
      buses:
        furnace:
          protocol: pbus
          port: socket://192.0.2.51:4001
          devices:
            das:
              address: 5
              profile: pbus/furnace-das
              points:
                power_level: {writable: true}

  - name: hall2
    site: |
      version: 1
      name: hall2
      state_dir: ${STATE_DIRECTORY}
      http:
        listen: ${HTTP_LISTEN}
      history: {}
      sparkplug:
        url: mqtt://mosquitto
        username: bridge
        password_file: /secrets/broker/password
        group: plant
        primary_host: hub
        allow_write: true
      buses:
        furnace:
          protocol: pbus
          port: socket://192.0.2.52:4001
          devices:
            das:
              address: 5
              profile: pbus/furnace-das
              points:
                power_level: {writable: true}

  - name: hub
    modbusService:
      type: LoadBalancer
    site: |
      version: 1
      name: hub
      state_dir: ${STATE_DIRECTORY}
      modbus:
        listen: ${MODBUS_LISTEN}
        allow_write: [192.0.2.10]  # the SCADA server
      http:
        listen: ${HTTP_LISTEN}
      buses:
        halls:
          protocol: sparkplug
          port: mqtt://mosquitto
          username: bridge
          password_file: /secrets/broker/password
          group: plant
          host_id: hub
          devices:
            furnace1: {node: hall1, device: furnace.das, unit_id: 1, points: furnace.csv}
            furnace2: {node: hall2, device: furnace.das, unit_id: 2, points: furnace.csv}
    files:
      furnace.csv: |
        point,source,unit,writable,type,register
        heater_voltage,heater_voltage,V,,,0
        power_level,power_level,,true,uint16,2
