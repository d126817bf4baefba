# Edit monitor.toml and the image's name, and then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, service.yaml]
images:
  - {name: fwer-monitor, newName: fwer-monitor, newTag: 0.1.0}
configMapGenerator: # Its name changes with its content, so an edit rolls the pods.
  - {name: monitor, files: [monitor.toml]}
