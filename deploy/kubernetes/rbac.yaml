apiVersion: v1
kind: ServiceAccount
metadata:
  name: iopace
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: iopace
rules:
  - apiGroups: [""]
    resources: [pods, namespaces]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: iopace
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: iopace
subjects:
  - kind: ServiceAccount
    name: iopace
