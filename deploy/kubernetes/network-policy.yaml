# The scheduler's port for the operator has no TLS, and whoever reaches it can retire workers.
# Let in only Dask's own pods, pods labelled as drivers, and the operator. `kubectl port-forward`
# is not affected.
# This covers every Dask cluster in the namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sbc-dask
spec:
  podSelector: &dask
    matchExpressions:
      - { key: dask.org/cluster-name, operator: Exists }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *dask
        - podSelector:
            matchLabels: { sbc/driver: "true" }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
