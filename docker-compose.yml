# docker compose up                          127.0.0.1:8000
# docker compose --profile gpu up            adds 127.0.0.1:8001, on NVIDIA GPUs
# docker compose --profile ray up            adds 127.0.0.1:8002, on a Ray cluster
# docker compose --profile prometheus up     adds 127.0.0.1:9090
name: macaw

x-container: &container
  init: true
  restart: unless-stopped
  stop_grace_period: 30s # Longer than MACAW_SHUTDOWN_DEADLINE_S.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["models:/var/lib/macaw"]
  env_file:
    - path: .env
      required: false
      format: raw # Or Compose would expand a `$` in a key, and cut the key short.
  environment:
    # Safe only while the ports below are on 127.0.0.1. MACAW_API_KEYS in .env still applies.
    MACAW_ALLOW_ANONYMOUS: "true"
    # These win over a .env that was written for running outside Docker.
    MACAW_CACHE_DIR: /var/lib/macaw/models
    MACAW_HOST: 0.0.0.0
    MACAW_PORT: "8000"

# Ray's ports accept code to run, guarded only by a token sent in the clear: never publish them.
x-ray: &ray
  <<: *container
  profiles: [ray]
  build:
    context: .
    target: cpu
    args:
      EXTRAS: ray
  shm_size: 256mb

services:
  macaw:
    <<: *container
    build:
      context: .
      target: cpu
    ports: ["127.0.0.1:8000:8000"]

  macaw-gpu:
    <<: *container
    profiles: [gpu]
    build:
      context: .
      target: cuda
    ports: ["127.0.0.1:8001:8000"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

  # Puts the cluster's token on the volume, unless it is there already.
  ray-token:
    <<: *ray
    command: [sh, -c, "ray get-auth-token --generate > /dev/null"]
    restart: "no"
    network_mode: none

  # The gateway and the cluster's head, which offers no cores to workers.
  macaw-ray:
    <<: *ray
    command:
      - sh
      - -c
      - >-
        ray start --head --port=6379 --num-cpus=0 --object-store-memory=100000000
        --include-dashboard=false --disable-usage-stats
        && exec macaw serve --ray-address=auto
    depends_on:
      ray-token:
        condition: service_completed_successfully
    ports: ["127.0.0.1:8002:8000"]

  ray-node:
    <<: *ray
    command: >-
      ray start --block --address=macaw-ray:6379 --num-cpus=1 --object-store-memory=100000000
      --disable-usage-stats
    depends_on: [macaw-ray]
    healthcheck:
      disable: true # The image's check is for a gateway.
    deploy:
      replicas: 2

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [prometheus]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - metrics:/prometheus

volumes:
  metrics:
  models:
