# The API, job workers and PostgreSQL:
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
#   docker compose up --build --scale worker=3
name: pricebound

x-pricebound: &pricebound
  build: .
  init: true
  restart: unless-stopped
  # The longest time limit, and a little more: a request in flight is finished, not cut off.
  stop_grace_period: 310s
  environment:
    PRICEBOUND_DATABASE_URL: postgresql://pricebound:${POSTGRES_PASSWORD:?set it in .env to letters and digits of your own}@database/pricebound
    PRICEBOUND_API_KEYS: ${PRICEBOUND_API_KEYS:-}
  depends_on:
    database:
      condition: service_healthy

services:
  api:
    <<: *pricebound
    ports:
      - 127.0.0.1:8000:8000

  worker:
    <<: *pricebound
    command: ["worker"]
    # The image's check asks the HTTP port, and a worker has none.
    healthcheck:
      disable: true

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: pricebound
      POSTGRES_DB: pricebound
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env to letters and digits of your own}
    healthcheck:
      # Over TCP, because the server that runs while the database is first made listens on its socket only.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "pricebound"]
      interval: 2s
      retries: 30
    volumes:
      - database:/var/lib/postgresql/data

volumes:
  database:
