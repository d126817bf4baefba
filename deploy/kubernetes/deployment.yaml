apiVersion: apps/v1
kind: Deployment
metadata:
  name: monitor
  labels: {app.kubernetes.io/name: monitor}
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: monitor}
  template:
    metadata:
      labels: {app.kubernetes.io/name: monitor}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: monitor
          image: fwer-monitor
          ports: [{name: http, containerPort: 9464}]
          # MONITOR_TOKEN, and any variable that the configuration names.
          envFrom: [{secretRef: {name: monitor, optional: true}}]
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          startupProbe: # The first start calibrates before it listens.
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe: # A Kafka outage fails only readiness, since a restart would not help.
            httpGet: {path: /-/healthy, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/monitor, readOnly: true}
            - {name: cache, mountPath: /var/cache/monitor}
            - {name: scratch, mountPath: /tmp}
      volumes: # All state is in Kafka.
        - {name: config, configMap: {name: monitor}}
        - {name: cache, emptyDir: {sizeLimit: 1Gi}}
        - {name: scratch, emptyDir: {sizeLimit: 100Mi}}
