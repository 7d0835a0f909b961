# Grafana fills in the variable from its own environment. See docs/tasks/grafana.md.
apiVersion: 1
providers:
  - name: Ducagrid
    folder: Ducagrid
    type: file
    allowUiUpdates: false
    options:
      path: $DUCAGRID_GRAFANA_DASHBOARDS
