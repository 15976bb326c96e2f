# The demo, with a broker and monitoring:  docker compose -f deploy/compose/compose.yaml up --build
# Nothing here asks for a login, so every port is published on loopback only.
name: fieldbridge

services:
  fieldbridge:
    build: ../..
    command: [demo, --mqtt, "mqtt://mosquitto:1883", --modbus, "0.0.0.0:5020", --http, "0.0.0.0:9502"]
    ports: ["127.0.0.1:5020:5020", "127.0.0.1:9502:9502"]
    depends_on: [mosquitto]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9502/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../../helm/monitoring/prometheus-rules.yaml:/etc/prometheus/prometheus-rules.yaml:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fieldbridge.json
    volumes:
      - ./grafana-datasource.yaml:/etc/grafana/provisioning/datasources/fieldbridge.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/fieldbridge.yaml:ro
      - ../../helm/monitoring/grafana-rules.yaml:/etc/grafana/provisioning/alerting/fieldbridge.yaml:ro
      - ../../helm/monitoring/dashboard.json:/etc/grafana/dashboards/fieldbridge.json:ro
