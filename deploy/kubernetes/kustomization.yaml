# kubectl create secret generic metercast --from-literal=METERCAST_HTTP_TOKEN="$(openssl rand -hex 24)"
# kubectl apply -k deploy/kubernetes
#
# Kafka and Redis are yours to run. docs/deployment.md says what they need.

apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources: [roles.yaml, service.yaml, disruption-budget.yaml]

patches:
  - path: pod.yaml
    target: {kind: Deployment}

labels:
  - pairs: {app.kubernetes.io/name: metercast}
    includeSelectors: true

# No image is published: build deploy/Dockerfile, push it, and give its name here as `newName`.
images:
  - name: metercast
    newTag: 0.1.0

configMapGenerator:
  - name: metercast
    literals:
      - METERCAST_KAFKA=kafka:9092
      - METERCAST_REDIS=redis://redis:6379
      - METERCAST_TIMEZONE=UTC
      - METERCAST_HTTP=0.0.0.0:6066
      - METERCAST_LOG_FORMAT=json
