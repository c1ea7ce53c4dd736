# Each worker that leaves makes Kafka share out its partitions again, so they leave one at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: metercast
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: metercast}
