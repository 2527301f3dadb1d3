# A StatefulSet, so that each gateway's witness file has a volume that outlives its pod.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gateway
spec:
  serviceName: gateway
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: posfee}
  template:
    metadata:
      labels: {app.kubernetes.io/name: posfee}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # A Service named posfee-... would otherwise set POSFEE_* variables of its own.
      enableServiceLinks: false
      # The pause before the stop, the gateway's own 30 seconds for calls to end, and some to spare.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: posfee}
      containers:
        - name: gateway
          image: posfee
          args: [serve]
          env:
            - {name: POSFEE_LISTEN, value: "0.0.0.0:50051"}
            - {name: POSFEE_HEALTH_LISTEN, value: "0.0.0.0:50052"}
            - {name: POSFEE_METRICS_LISTEN, value: "0.0.0.0:9464"}
            - {name: POSFEE_REDIS_URL, value: "redis://posfee@redis:6379"}
            - {name: POSFEE_REDIS_PASSWORD_FILE, value: /etc/posfee/redis-password}
            - {name: POSFEE_WITNESS_FILE, value: /var/lib/posfee-witness/witness}
            - {name: POSFEE_SERVER_CERT, value: /etc/posfee/tls.crt}
            - {name: POSFEE_SERVER_KEY, value: /etc/posfee/tls.key}
            - {name: POSFEE_ACCESS_FILE, value: /etc/posfee/access.json}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          # Probes cannot speak TLS, so they have a port that serves health alone. It opens before
          # the ledger is loaded, and "liveness" does not depend on Redis.
          startupProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            grpc: {port: 50052, service: liveness}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 2
            timeoutSeconds: 5
          lifecycle:
            # Lets the Service stop sending new connections first.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /etc/posfee, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            - {name: witness, mountPath: /var/lib/posfee-witness}
      volumes:
        - name: secrets
          secret: {secretName: gateway, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: witness
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: {app.kubernetes.io/name: posfee}
  ports:
    - {name: grpc, port: 50051}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: posfee}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gateway
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: posfee}
  ingress:
    # The API guards itself with TLS and tokens.
    - ports:
        - port: 50051
    # Metrics need no token, and show the insurance fund's balance.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - port: 9464
