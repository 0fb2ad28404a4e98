x-obligor: &obligor
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    database:
      condition: service_healthy
  environment:
    OBLIGOR_DATABASE_URL: postgresql://obligor@database/obligor
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    OBLIGOR_FIRST_KEY: ${OBLIGOR_FIRST_KEY:?choose a first API key of 24 characters or more}
    OBLIGOR_WORKER_SLOTS: ${OBLIGOR_WORKER_SLOTS:-1}

services:
  api:
    <<: *obligor
    command: [serve, --host, 0.0.0.0, --no-worker]
    ports:
      - "8000:8000"

  worker:
    <<: *obligor
    command: [worker]
    healthcheck:
      disable: true  # a worker has no port; the API's /readyz reports on it
    deploy:
      replicas: 2

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: obligor
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, obligor]
      interval: 3s
      retries: 20
    volumes:
      - database:/var/lib/postgresql/data

volumes:
  database:
