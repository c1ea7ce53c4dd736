# metercast on one machine:  docker compose up --build
# More workers:              docker compose up --scale worker=4
#
# Kafka is then at 127.0.0.1:9092, Redis at 127.0.0.1:6379 and the dashboard at http://127.0.0.1:6066.
# None of them asks for a password, so each is published on loopback only.

name: metercast

x-metercast: &metercast
  build:
    context: .
    dockerfile: deploy/Dockerfile
  depends_on:
    kafka:
      condition: service_healthy
    redis:
      condition: service_healthy
  restart: unless-stopped
  stop_grace_period: 60s # Time to finish the batch in hand.
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:6066/readyz')"]
    interval: 15s
    timeout: 10s
    start_period: 60s

x-settings: &settings
  METERCAST_KAFKA: kafka:19092
  METERCAST_REDIS: redis://redis:6379
  METERCAST_TIMEZONE: ${METERCAST_TIMEZONE:-UTC}
  METERCAST_COUNTRY: ${METERCAST_COUNTRY:-}
  METERCAST_HTTP: 0.0.0.0:6066
  # Set a token before real meters' data goes in. If there is one, it is asked for.
  METERCAST_HTTP_TOKEN: ${METERCAST_HTTP_TOKEN:-}
  METERCAST_HTTP_ALLOW_ANONYMOUS: "true"

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # A client is sent on to the address that its listener advertises, so the containers and the
      # host each need their own.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" # metercast creates its topics, with their settings.
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      retries: 10
    restart: unless-stopped

  redis:
    image: redis:7.4
    # Redis holds the only copy of each meter's history: it is written to disk, and never evicted.
    command:
      [redis-server, --appendonly, "yes", --appendfsync, everysec, --maxmemory-policy, noeviction, --rdbcompression, "no"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 60
    restart: unless-stopped

  worker:
    <<: *metercast
    # These have the web role for their health check and metrics, and publish no port.
    command: [worker, --role, ingest, --role, forecast, --role, groups, --role, web]
    environment: *settings
    deploy:
      replicas: 2

  web:
    <<: *metercast
    command: [worker, --role, web]
    environment: *settings
    ports: ["127.0.0.1:6066:6066"]

volumes:
  kafka:
  redis:
