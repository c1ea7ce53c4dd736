# A Deployment for each role; pod.yaml has what they share. Each also has the web role, for its probes
# and metrics, but only the `web` pods are behind the Service.
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: metercast-ingest
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: ingest}
  template:
    metadata:
      labels: {app.kubernetes.io/component: ingest}
    spec:
      containers:
        - name: worker
          args: [worker, --role, ingest, --role, web]
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: metercast-forecast
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: forecast}
  template:
    metadata:
      labels: {app.kubernetes.io/component: forecast}
    spec:
      containers:
        - name: worker
          args: [worker, --role, forecast, --role, web]
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: metercast-groups
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/component: groups}
  template:
    metadata:
      labels: {app.kubernetes.io/component: groups}
    spec:
      containers:
        - name: worker
          args: [worker, --role, groups, --role, web]
          resources:
            requests: {cpu: "250m", memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: metercast-web
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: web}
  template:
    metadata:
      labels: {app.kubernetes.io/component: web}
    spec:
      containers:
        - name: worker
          args: [worker, --role, web]
          resources:
            requests: {cpu: "100m", memory: 384Mi}
            limits: {cpu: "1", memory: 1Gi}
