# kubectl apply -k deploy/kubernetes; docs/guide/kubernetes.md has the rest.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: kube-system
resources:
  - rbac.yaml
  - daemonset.yaml
labels:
  - pairs:
      app.kubernetes.io/name: iopace
    includeSelectors: true
# Its name gets a hash of the file, so a change of the file rolls the pods.
configMapGenerator:
  - name: iopace
    files:
      - iopace.conf
images:
  - name: iopace
    newName: localhost/iopace # where you have pushed the image of `make image`
    newTag: 0.1.0
