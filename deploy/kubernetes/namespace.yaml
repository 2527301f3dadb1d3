apiVersion: v1
kind: Namespace
metadata:
  name: posfee
  labels:
    pod-security.kubernetes.io/enforce: restricted
