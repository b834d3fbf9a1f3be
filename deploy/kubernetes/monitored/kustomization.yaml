# The agent with its scrape and its alerts, for a cluster that has the Prometheus Operator:
# kubectl apply --kustomize deploy/kubernetes/monitored
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../base
  - prometheusrule.yaml
  - servicemonitor.yaml

# Add the label by which your Prometheus selects monitors and rules, such as `release`.
labels:
  - pairs:
      app.kubernetes.io/name: mg1-agent
