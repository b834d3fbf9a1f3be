apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: mg1-agent
spec:
  jobLabel: app.kubernetes.io/name # the rules and the dashboard look for the job mg1-agent
  selector:
    matchLabels:
      app.kubernetes.io/name: mg1-agent
  endpoints:
    - port: http
      interval: 15s
