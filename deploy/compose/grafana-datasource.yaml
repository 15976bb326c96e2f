apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus # the provisioned rules ask for it by this
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s
