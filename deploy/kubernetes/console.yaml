# The web console. It holds no token: each person signs in with their own.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: console
spec:
  # Sign-ins live in its memory, so a second one would not know them.
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: posfee-console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: posfee-console}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: console
          image: posfee
          args: [console]
          env:
            - {name: POSFEE_CONSOLE_LISTEN, value: "0.0.0.0:8443"}
            # The address that browsers use. This one suits `kubectl port-forward`.
            - {name: POSFEE_CONSOLE_PUBLIC_URL, value: "https://localhost:8443"}
            - {name: POSFEE_CONSOLE_SERVER_CERT, value: /etc/posfee/tls.crt}
            - {name: POSFEE_CONSOLE_SERVER_KEY, value: /etc/posfee/tls.key}
            - {name: POSFEE_TARGET, value: "gateway.posfee.svc:50051"}
            - {name: POSFEE_TLS_CA, value: /etc/posfee/ca.crt}
          ports:
            - {name: https, containerPort: 8443}
          readinessProbe:
            httpGet: {port: https, path: /healthz, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {port: https, path: /healthz, scheme: HTTPS}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 100m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /etc/posfee, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: console, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: console
spec:
  selector: {app.kubernetes.io/name: posfee-console}
  ports:
    - {name: https, port: 8443}
