# One study on the cluster of dask-cluster.yaml. A pod that is lost is replaced, and resumes.
apiVersion: batch/v1
kind: Job
metadata:
  name: sbc-study
spec:
  backoffLimit: 4
  podFailurePolicy:
    rules:
      - action: FailJob # Bad input and a passed max_deviation would come again.
        onExitCodes: { operator: In, values: [2, 3] }
  template:
    metadata:
      labels:
        sbc/driver: "true"
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: study
          configMap: { name: sbc-study }
        - name: tls
          secret: { secretName: sbc-tls, defaultMode: 288 } # 0440
      containers:
        - name: driver
          image: sbc-pipeline:0.1.0
          args:
            - sbc
            - run
            - /data/study.toml
            - --out=s3://studies/results.zarr
            - --scheduler=tls://sbc-scheduler:8786
            - --wait=15min
            - --no-prefect
          env:
            - { name: DASK_CONFIG, value: /deploy/dask-tls.yaml }
          envFrom:
            - secretRef: { name: sbc-s3 }
          resources:
            requests: { cpu: "1", memory: 1Gi }
          volumeMounts:
            - { name: study, mountPath: /data, readOnly: true }
            - { name: tls, mountPath: /tls, readOnly: true }
