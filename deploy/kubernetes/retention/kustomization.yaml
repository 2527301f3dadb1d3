# Moves records older than a week out of Redis, to a volume that every gateway shares.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [archive.yaml]
patches:
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: gateway
      spec:
        template:
          spec:
            containers:
              - name: gateway
                env:
                  - {name: POSFEE_ARCHIVE_DIR, value: /var/lib/posfee/archive}
                  - {name: POSFEE_RETAIN_FOR, value: 7d}
                volumeMounts:
                  - {name: archive, mountPath: /var/lib/posfee}
            volumes:
              - name: archive
                persistentVolumeClaim: {claimName: archive}
