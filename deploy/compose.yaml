# A nightly study on one machine: Prefect with PostgreSQL, a Prefect worker and a Dask cluster.
#
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16) PREFECT_LOGIN=admin:$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml up --build --detach
#
# Keep both values: the database remembers the first. Only Prefect's port is published, on
# localhost. Every port between the services asks for a password or a certificate.
name: sbc

x-image: &image
  image: sbc-pipeline:0.1.0
  pull_policy: never
  init: true

x-service: &service
  <<: *image
  restart: unless-stopped
  volumes: ["data:/data", "kernels:/kernels", "tls:/tls:ro"]
  environment:
    DASK_CONFIG: /deploy/dask-tls.yaml

x-prefect-client: &prefect-client
  DASK_CONFIG: /deploy/dask-tls.yaml
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_LOGIN:?Set PREFECT_LOGIN to USER:PASSWORD}

services:
  certificate:
    <<: *image
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: /deploy/make-certificate.sh /tls
    volumes: ["tls:/tls"]

  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to letters and digits}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: pg_isready --host postgres --username prefect
      interval: 5s
      retries: 20

  prefect:
    <<: *image
    restart: unless-stopped
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_LOGIN}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: python -c "import urllib.request as r; r.urlopen('http://prefect:4200/api/health')"
      interval: 5s
      retries: 40

  scheduler:
    <<: *service
    command: dask scheduler --host scheduler --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on:
      certificate: { condition: service_completed_successfully }

  dask-worker:
    <<: *service
    command: dask worker tls://scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    deploy:
      replicas: ${DASK_WORKERS:-2}
    depends_on:
      scheduler: { condition: service_started }

  prefect-worker:
    <<: *service
    command: prefect worker start --pool sbc --type process --limit 1 --install-policy never
    environment: *prefect-client
    depends_on:
      prefect: { condition: service_healthy }
      dask-worker: { condition: service_started }

  # Ends at once. It fails, and is started again, until the worker has made the pool.
  deployment:
    <<: *service
    restart: on-failure
    working_dir: /deploy # In /data, a user's own flows.py would be taken for ours.
    command: >-
      prefect --no-prompt deploy --prefect-file /deploy/prefect.yaml --name nightly
      --param scheduler=tls://scheduler:8786
    environment: *prefect-client
    depends_on:
      prefect-worker: { condition: service_started }

volumes:
  data:
  kernels:
  postgres:
  tls:
