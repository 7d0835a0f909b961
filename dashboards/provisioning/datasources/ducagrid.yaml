# Grafana fills in the variables from its own environment. See docs/tasks/grafana.md.
apiVersion: 1
datasources:
  - name: Ducagrid
    uid: ducagrid
    type: grafana-postgresql-datasource
    access: proxy
    url: $DUCAGRID_GRAFANA_ADDRESS
    user: ducagrid_grafana
    editable: false
    jsonData:
      database: $DUCAGRID_GRAFANA_DATABASE
      sslmode: $DUCAGRID_GRAFANA_SSLMODE
      postgresVersion: 1500
      maxOpenConns: 8
      timeInterval: 1m
    secureJsonData:
      password: $DUCAGRID_GRAFANA_PASSWORD
