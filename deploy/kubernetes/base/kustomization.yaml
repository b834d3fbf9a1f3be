# kubectl apply --kustomize deploy/kubernetes/base
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - service.yaml
  - statefulset.yaml

labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/name: mg1-agent

# No image is published. Build deploy/Dockerfile, push it, and give its name here as newName.
images:
  - name: mg1-agent
    newTag: 0.3.0

# The ConfigMap's name follows its content, so a change restarts the pods.
configMapGenerator:
  - name: mg1-agent
    files: [config.yaml]

# The N of --shard=I/N is copied from the number of replicas, so that every queue has one owner.
replacements:
  - source: {kind: StatefulSet, name: mg1-agent, fieldPath: spec.replicas}
    targets:
      - select: {kind: StatefulSet, name: mg1-agent}
        fieldPaths: ["spec.template.spec.containers.[name=agent].env.[name=SHARD].value"]
        options: {delimiter: /, index: 1}
