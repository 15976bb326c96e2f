apiVersion: v2
name: fieldbridge
description: Legacy field buses behind Modbus TCP, MQTT and Prometheus
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.25.0-0"
keywords: [modbus, mqtt, serial, scada]
