apiVersion: v1
kind: Service
metadata:
  name: mg1-agent
spec:
  # Each pod knows only its own queues, so there is nothing to balance.
  clusterIP: None
  # An agent that has lost its broker is not ready, and must still be scraped to say so.
  publishNotReadyAddresses: true
  ports:
    - name: http
      port: 29464
      targetPort: http
