# A worker whose queue and runs live in a volume. From this folder:
#
#   docker compose up --detach --build
#   docker compose exec worker distpf submit /jobs/two-drops.toml
#   docker compose exec worker distpf queue
name: distpf

services:
  worker:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: distpf
    command: ["distpf", "worker"]
    volumes:
      - data:/data
      - ${DISTPF_JOBS:-../jobs}:/jobs:ro
    network_mode: none
    shm_size: 1gb            # ranks talk through /dev/shm
    stop_grace_period: 2m    # longer than the worker's --grace
    restart: unless-stopped

volumes:
  data:
