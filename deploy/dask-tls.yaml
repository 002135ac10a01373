# Dask's settings for TLS with the files of make-certificate.sh, in /tls. Name this file in
# DASK_CONFIG, or copy it to ~/.config/dask/, for the scheduler, the workers and `sbc run`.
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: /tls/cert.pem
      scheduler: { cert: /tls/cert.pem, key: /tls/key.pem }
      worker: { cert: /tls/cert.pem, key: /tls/key.pem }
      client: { cert: /tls/cert.pem, key: /tls/key.pem }
