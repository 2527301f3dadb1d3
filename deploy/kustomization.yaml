# Run make-secrets.sh, set the image below, then: kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: posfee

images:
  - name: posfee
    newName: registry.example.com/posfee
    newTag: 0.1.0

resources:
  - kubernetes/namespace.yaml
  - kubernetes/redis.yaml
  - kubernetes/gateway.yaml
  - kubernetes/console.yaml

# Add kubernetes/retention to move old records to a shared volume.
components: []

configMapGenerator:
  - name: redis
    files: [redis/redis.conf]

# The gateway's keeps its name, so running gateways pick up new tokens and certificates.
secretGenerator:
  - name: gateway
    options: {disableNameSuffixHash: true}
    files:
      - secrets/gateway/access.json
      - secrets/gateway/redis-password
      - secrets/gateway/tls.crt
      - secrets/gateway/tls.key
  - name: redis
    options: {disableNameSuffixHash: true}
    files: [secrets/redis/users.acl]
  - name: console
    files: [secrets/console/ca.crt, secrets/console/tls.crt, secrets/console/tls.key]
