# A standing Dask cluster for the Dask operator, with TLS. deploy/README.md makes its secrets.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: sbc
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &non-root
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      volumes: &volumes
        - name: tls
          secret: { secretName: sbc-tls, defaultMode: 288 } # 0440
      containers:
        - name: scheduler
          image: &image sbc-pipeline:0.1.0
          args:
            - dask
            - scheduler
            - --host=$(POD_IP)
            - --protocol=tls
            - --no-dashboard
            - --dashboard-address=$(POD_IP):8787
          env:
            # The operator can't speak Dask's TLS, and retires workers by this API, which runs no code.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health", "distributed.http.scheduler.api"]'
            - { name: DASK_CONFIG, value: /deploy/dask-tls.yaml }
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            tcpSocket: { port: tcp-comm }
          resources:
            requests: { cpu: "1", memory: 1Gi }
          volumeMounts: &mounts
            - { name: tls, mountPath: /tls, readOnly: true }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: sbc
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 8
    spec:
      automountServiceAccountToken: false
      securityContext: *non-root
      volumes: *volumes
      containers:
        - name: worker
          image: *image
          args:
            - dask
            - worker
            - tls://sbc-scheduler:8786
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          env:
            - { name: DASK_CONFIG, value: /deploy/dask-tls.yaml }
          envFrom:
            - secretRef: { name: sbc-s3 }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          volumeMounts: *mounts
