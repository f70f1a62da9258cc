# A scheduler and workers on a network of their own, with no port published. See README.md.
name: pdgrid

x-pdgrid: &pdgrid
  build: {context: .., dockerfile: cluster/Dockerfile}
  init: true
  user: "${PDGRID_USER:-1000:1000}"
  volumes:
    - type: bind
      source: "${PDGRID_DATA:?set PDGRID_DATA to the absolute path of the folder with your jobs}"
      target: /data
  # Dask's configuration, in its form as variables. Each service has a certificate of its own.
  environment:
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /run/secrets/ca.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /run/secrets/scheduler.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /run/secrets/scheduler.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /run/secrets/worker.pem
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /run/secrets/worker.key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /run/secrets/client.pem
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /run/secrets/client.key

services:
  scheduler:
    <<: *pdgrid
    command: >-
      dask scheduler --protocol tls --host scheduler --port 8786
      --no-dashboard --dashboard-address 127.0.0.1:0
    secrets: [ca.pem, scheduler.pem, scheduler.key]
    restart: unless-stopped

  worker:
    <<: *pdgrid
    command: >-
      dask worker tls://scheduler:8786 --nthreads 1
      --no-dashboard --dashboard-address 127.0.0.1:0
    secrets: [ca.pem, worker.pem, worker.key]
    depends_on: [scheduler]
    restart: unless-stopped

  pdgrid:
    <<: *pdgrid
    entrypoint: [pdgrid]
    secrets: [ca.pem, client.pem, client.key]
    profiles: [client]

networks:
  default:
    internal: true

secrets:
  ca.pem: {file: certs/ca.pem}
  scheduler.pem: {file: certs/scheduler.pem}
  scheduler.key: {file: certs/scheduler.key}
  worker.pem: {file: certs/worker.pem}
  worker.key: {file: certs/worker.key}
  client.pem: {file: certs/client.pem}
  client.key: {file: certs/client.key}
