apiVersion: v1
kind: Service
metadata:
  name: metercast
spec:
  selector: {app.kubernetes.io/component: web}
  ports:
    - {name: http, port: 6066, targetPort: http}
