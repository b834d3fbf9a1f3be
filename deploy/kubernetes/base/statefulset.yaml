apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mg1-agent
spec:
  # The number of shards. Change it here and apply: `kubectl scale` would not tell the other pods.
  replicas: 2
  serviceName: mg1-agent
  podManagementPolicy: Parallel
  minReadySeconds: 15 # it listens before it has read its state: let a pod that then fails halt the rollout
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: agent
          image: mg1-agent
          args: [run, -c, /etc/mg1-agent/config.yaml, --shard, $(SHARD)]
          env:
            - name: ORDINAL
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index'] # Kubernetes 1.28 or later
            - name: SHARD
              value: $(ORDINAL)/REPLICAS
          envFrom:
            - secretRef: # for the broker's password and the token
                name: mg1-agent-secrets
                optional: true
          ports:
            - name: http
              containerPort: 29464
          startupProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          # Not /-/ready: a rollout waits for each pod, and must finish while the broker is down.
          readinessProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/mg1-agent, readOnly: true}
            - {name: state, mountPath: /var/lib/mg1-agent}
            - {name: tmp, mountPath: /tmp} # also for the image's compiled code
      volumes:
        - name: config
          configMap:
            name: mg1-agent
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
