# docker compose up                          127.0.0.1:8000
# docker compose --profile gpu up            adds 127.0.0.1:8001, on NVIDIA GPUs
# docker compose --profile ray up            adds 127.0.0.1:8002, on a Ray cluster
# docker compose --profile postgres up       adds 127.0.0.1:8003, with its jobs in PostgreSQL
# docker compose --profile prometheus up     adds 127.0.0.1:9090
#
# Another engine, your own manifests and a word list are lines in .env:
#   EXTRAS=sherpa                            then docker compose up --build
#   MACAW_MODEL=moonshine-base
#   MACAW_MANIFESTS_DIR=config/manifests
#   MACAW_HOT_WORDS_FILE=config/hot-words.txt
#   MACAW_KEYS_FILE=config/keys.txt          docker compose kill -s HUP macaw reads both again
name: macaw

x-build: &build
  context: .
  target: cpu
  args:
    EXTRAS: ${EXTRAS:-}

x-checked: &checked
  check-paths:
    condition: service_completed_successfully

x-container: &container
  init: true
  restart: unless-stopped
  # Longer than MACAW_DRAIN_S and MACAW_SHUTDOWN_DEADLINE_S together, as in deploy/macaw@.service.
  stop_grace_period: ${STOP_GRACE_PERIOD:-630s}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - models:/var/lib/macaw
    # Under the working folder, so a path such as config/hot-words.txt means the same in and out.
    - ./config:/var/lib/macaw/config:ro
  env_file:
    - path: .env
      required: false
      format: raw # Or Compose would expand a `$` in a key, and cut the key short.
  environment: &environment
    # Safe only while the ports below are on 127.0.0.1. MACAW_API_KEYS in .env still applies.
    MACAW_ALLOW_ANONYMOUS: "true"
    MACAW_DRAIN_S: ${MACAW_DRAIN_S:-600}
    # These win over a .env that was written for running outside Docker.
    MACAW_CACHE_DIR: /var/lib/macaw/models
    MACAW_DATA_DIR: /var/lib/macaw/data
    MACAW_HOST: 0.0.0.0
    MACAW_PORT: "8000"

# Ray's ports accept code to run, guarded only by a token sent in the clear: never publish them.
x-ray: &ray
  <<: *container
  profiles: [ray]
  build:
    <<: *build
    args:
      EXTRAS: ray,${EXTRAS:-}
  shm_size: 256mb

services:
  macaw:
    <<: *container
    build: *build
    depends_on: *checked
    ports: ["127.0.0.1:8000:8000"]

  macaw-gpu:
    <<: *container
    profiles: [gpu]
    build:
      <<: *build
      target: cuda
    depends_on: *checked
    ports: ["127.0.0.1:8001:8000"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

  # Stops `up` with a message, where a gateway would fail and be restarted for ever.
  check-paths:
    <<: *container
    build: *build
    command:
      - python3
      - -c
      - |
        import pathlib, sys
        from macaw.settings import load_settings
        sys.tracebacklimit = 0
        made = "cache_dir", "capture_dir", "data_dir"
        for name, path in load_settings():
            if isinstance(path, pathlib.Path) and not (name in made or path.exists()):
                sys.exit(f"MACAW_{name.upper()}: {path} is not in the container."
                         f" Put it in config/, and write config/{path.name} in .env")
    restart: "no"
    network_mode: none

  # Puts the cluster's token on the volume, unless it is there already.
  ray-token:
    <<: *ray
    command: [sh, -c, "ray get-auth-token --generate > /dev/null"]
    restart: "no"
    network_mode: none

  # Compose stops these three from the bottom up, so the gateway still has workers for its last
  # finals.
  ray-head:
    <<: *ray
    command: >-
      ray start --block --head --port=6379 --num-cpus=0 --object-store-memory=100000000
      --include-dashboard=false --disable-usage-stats
    depends_on:
      ray-token:
        condition: service_completed_successfully
    healthcheck:
      disable: true # The image's check is for a gateway.

  ray-node:
    <<: *ray
    command: >-
      ray start --block --address=ray-head:6379 --num-cpus=1 --object-store-memory=100000000
      --disable-usage-stats
    depends_on: [ray-head]
    healthcheck:
      disable: true
    deploy:
      replicas: 2

  # The gateway must be a node of the cluster. It offers no cores to workers.
  macaw-ray:
    <<: *ray
    command:
      - sh
      - -c
      - >-
        ray start --address=ray-head:6379 --num-cpus=0 --object-store-memory=100000000
        --disable-usage-stats
        && exec macaw serve --ray-address=ray-head:6379
    depends_on:
      <<: *checked
      ray-node:
        condition: service_started
    ports: ["127.0.0.1:8002:8000"]

  macaw-postgres:
    <<: *container
    profiles: [postgres]
    build:
      <<: *build
      args:
        EXTRAS: postgres,${EXTRAS:-}
    environment:
      <<: *environment
      MACAW_DATABASE_URL: postgresql://macaw@postgres/macaw
      PGPASSWORD: &password ${POSTGRES_PASSWORD:-macaw}
    networks: [default, database]
    depends_on:
      <<: *checked
      postgres:
        condition: service_healthy
    ports: ["127.0.0.1:8003:8000"]

  # It publishes no port, and only its gateway shares its network.
  postgres:
    image: postgres:17
    profiles: [postgres]
    restart: unless-stopped
    environment:
      POSTGRES_USER: macaw
      POSTGRES_PASSWORD: *password
    networks: [database]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=macaw]
      interval: 2s
      retries: 30

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [prometheus]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - metrics:/prometheus

networks:
  database:
    internal: true

volumes:
  database:
  metrics:
  models:
