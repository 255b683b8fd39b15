# A broker, a simulated mortgage book published at a steady rate, a training process and two scoring workers.
#   docker compose -f examples/compose.yaml up --build
# The training process's metrics are at http://127.0.0.1:9464/metrics, and the broker at 127.0.0.1:9092.
name: vintage-engine

x-engine: &engine
  build:
    context: ..
    dockerfile: examples/kafka.Dockerfile
  restart: on-failure
  depends_on:
    topics:
      condition: service_completed_successfully

services:
  kafka:
    image: apache/kafka:4.1.2
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0

  # This waits for the broker by itself.
  topics:
    image: apache/kafka:4.1.2
    depends_on: [kafka]
    restart: on-failure
    entrypoint: /opt/kafka/bin/kafka-topics.sh
    command: --bootstrap-server kafka:19092 --create --if-not-exists --topic loans --partitions 6

  publisher:
    <<: *engine
    restart: "no"
    command: publish kafka://kafka:19092/loans --rate 1000

  training:
    <<: *engine
    command: >-
      run kafka://kafka:19092/loans --policy stm --out /runs/live --scores-topic scores --models-topic models
      --dead-letter-topic dead-letters --metrics-host 0.0.0.0 --metrics-port 9464
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["runs:/runs"]
    stop_grace_period: 1m

  worker:
    <<: *engine
    command: score kafka://kafka:19092/models kafka://kafka:19092/loans --scores-topic worker-scores
    deploy:
      replicas: 2

volumes:
  kafka:
  runs:
