apiVersion: v1
kind: Service
metadata:
  name: mg1-agent
spec:
  # Each pod knows only its own queues, so there is nothing to balance.
  clusterIP: None
  # A pod that is not ready must still be scraped, or no alert would name it.
  publishNotReadyAddresses: true
  ports:
    - name: http
      port: 29464
      targetPort: http
