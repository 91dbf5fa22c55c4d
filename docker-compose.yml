# All three parties on one Docker host; see docs/deployment.md.
#   docker-compose up
#   docker-compose run --rm client solve --example system2

x-confined: &confined
  user: "999:999"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true

x-service: &service
  <<: *confined
  build: .
  restart: unless-stopped

x-redis: &redis
  <<: *confined
  image: redis:7.4-bookworm
  restart: unless-stopped
  depends_on:
    secrets: {condition: service_completed_successfully}

x-health: &health
  interval: 5s
  timeout: 10s
  retries: 12
  start_period: 30s

x-coordination: &coordination
  GRIDLANE_USER_TOKEN_FILE: /secrets/coordinator/user_token
  GRIDLANE_TSO_URL: http://tso:8001
  GRIDLANE_TSO_TOKEN_FILE: /secrets/coordinator/tso_token
  GRIDLANE_DSO_URL: http://dso:8002
  GRIDLANE_DSO_TOKEN_FILE: /secrets/coordinator/dso_token
  GRIDLANE_REDIS_URL: redis://coordinator-redis:6379
  GRIDLANE_REDIS_PASSWORD_FILE: /secrets/coordinator/redis_password

services:
  # Runs first and exits. It makes the tokens and passwords once, and gives each party its own.
  secrets:
    <<: *confined
    build: .
    command: [python, -m, gridlane.provision, /secrets]
    network_mode: none
    volumes:
      - tso-secrets:/secrets/tso
      - dso-secrets:/secrets/dso
      - coordinator-secrets:/secrets/coordinator
      - client-secrets:/secrets/client

  tso:
    <<: *service
    command: [gridlane, serve, tso, --host, 0.0.0.0, --port, "8001"]
    environment:
      GRIDLANE_OWNER_TOKEN_FILE: /secrets/tso/owner_token
      GRIDLANE_COORDINATOR_TOKEN_FILE: /secrets/tso/coordinator_token
      GRIDLANE_REDIS_URL: redis://tso-redis:6379
      GRIDLANE_REDIS_PASSWORD_FILE: /secrets/tso/redis_password
      GRIDLANE_CACHE_DIR: /kernels
    volumes: ["tso-secrets:/secrets/tso:ro", "tso-kernels:/kernels"]
    networks: [tso-store, tso-link]
    ports: ["127.0.0.1:8001:8001"]
    depends_on:
      tso-redis: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8001/healthz')"]

  tso-redis:
    <<: *redis
    command: [redis-server, /secrets/tso/redis.conf, --bind, 0.0.0.0, --port, "6379", --dir, /data]
    volumes: ["tso-secrets:/secrets/tso:ro", "tso-data:/data"]
    networks: [tso-store]
    healthcheck:
      <<: *health
      test: [CMD-SHELL, 'REDISCLI_AUTH=$$(cat /secrets/tso/redis_password) redis-cli -p 6379 ping | grep PONG']

  dso:
    <<: *service
    command: [gridlane, serve, dso, --host, 0.0.0.0, --port, "8002"]
    environment:
      GRIDLANE_OWNER_TOKEN_FILE: /secrets/dso/owner_token
      GRIDLANE_COORDINATOR_TOKEN_FILE: /secrets/dso/coordinator_token
      GRIDLANE_REDIS_URL: redis://dso-redis:6379
      GRIDLANE_REDIS_PASSWORD_FILE: /secrets/dso/redis_password
    volumes: ["dso-secrets:/secrets/dso:ro"]
    networks: [dso-store, dso-link]
    ports: ["127.0.0.1:8002:8002"]
    depends_on:
      dso-redis: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8002/healthz')"]

  dso-redis:
    <<: *redis
    command: [redis-server, /secrets/dso/redis.conf, --bind, 0.0.0.0, --port, "6379", --dir, /data]
    volumes: ["dso-secrets:/secrets/dso:ro", "dso-data:/data"]
    networks: [dso-store]
    healthcheck:
      <<: *health
      test: [CMD-SHELL, 'REDISCLI_AUTH=$$(cat /secrets/dso/redis_password) redis-cli -p 6379 ping | grep PONG']

  coordinator:
    <<: *service
    command: [gridlane, serve, coordinator, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    environment: *coordination
    volumes: ["coordinator-secrets:/secrets/coordinator:ro"]
    networks: [coordinator-store, tso-link, dso-link]
    ports: ["127.0.0.1:8000:8000"]
    depends_on: &parties
      coordinator-redis: {condition: service_healthy}
      tso: {condition: service_healthy}
      dso: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  worker:
    <<: *service
    command: [gridlane, serve, worker, --port, "8003"]
    environment: *coordination
    volumes: ["coordinator-secrets:/secrets/coordinator:ro"]
    networks: [coordinator-store, tso-link, dso-link]
    deploy: {replicas: 2}
    depends_on: *parties
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8003/healthz')"]

  coordinator-redis:
    <<: *redis
    command: [redis-server, /secrets/coordinator/redis.conf, --bind, 0.0.0.0, --port, "6379", --dir, /data]
    volumes: ["coordinator-secrets:/secrets/coordinator:ro", "coordinator-data:/data"]
    networks: [coordinator-store]
    healthcheck:
      <<: *health
      test: [CMD-SHELL, 'REDISCLI_AUTH=$$(cat /secrets/coordinator/redis_password) redis-cli -p 6379 ping | grep PONG']

  # A user who owns both sides. It starts only with `docker-compose run`.
  client:
    <<: *confined
    build: .
    profiles: [client]
    entrypoint: [gridlane]
    command: [demo]
    environment:
      GRIDLANE_REMOTE_SERVICES: /secrets/client/services.json
      GRIDLANE_REMOTE_COORDINATOR_URL: http://coordinator:8000
      GRIDLANE_REMOTE_TSO_URL: http://tso:8001
      GRIDLANE_REMOTE_DSO_URL: http://dso:8002
    volumes: ["client-secrets:/secrets/client:ro"]
    networks: [tso-link, dso-link]
    depends_on:
      coordinator: {condition: service_healthy}
      worker: {condition: service_healthy}

networks:
  tso-store: {internal: true}
  dso-store: {internal: true}
  coordinator-store: {internal: true}
  tso-link:
  dso-link:

volumes:
  tso-data:
  tso-kernels:
  tso-secrets:
  dso-data:
  dso-secrets:
  coordinator-data:
  coordinator-secrets:
  client-secrets:
