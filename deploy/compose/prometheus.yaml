global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [prometheus-rules.yaml]

scrape_configs:
  # FieldbridgeAbsent and the dashboard look for this name.
  - job_name: fieldbridge
    static_configs:
      - targets: ["fieldbridge:9502"]
        labels: {instance: demo}
