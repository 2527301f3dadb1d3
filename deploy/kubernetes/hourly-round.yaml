# Charges every instrument at its mark, once an hour. Set the rate below.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: hourly-round
spec:
  schedule: "0 * * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  # With the job's own deadline, this keeps every try inside the hour that names its round.
  startingDeadlineSeconds: 1200
  jobTemplate:
    spec:
      activeDeadlineSeconds: 1800
      backoffLimit: 6
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: round
              image: posfee
              # The ID is made from the hour, as in fee-2026-01-05T08:00Z, so a rerun charges nobody.
              args: [round, run, --all, --rate=0.1bp, --at-mark, --slot=1h, --exist-ok, --yes, --json]
              env:
                - {name: POSFEE_TARGET, value: "gateway.posfee.svc:50051"}
                - {name: POSFEE_TLS_CA, value: /etc/posfee/ca.crt}
                - {name: POSFEE_TOKEN_FILE, value: /etc/posfee/scheduler.token}
                - {name: POSFEE_RETRY_FOR, value: "120"}
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {memory: 256Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: secrets, mountPath: /etc/posfee, readOnly: true}
          volumes:
            - name: secrets
              secret: {secretName: scheduler, defaultMode: 0440}
