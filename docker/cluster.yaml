# A Slurm cluster on one machine: a login node and two compute nodes that share /data. From this folder:
#
#   docker compose -f cluster.yaml up --detach --build
#   docker compose -f cluster.yaml exec --user distpf login bash
#   docker compose -f cluster.yaml down          # --volumes also deletes the runs and the keys
#
# podman-compose takes the same arguments. A further node needs a service, a host and a place in slurm.conf.
name: distpf-cluster

x-node: &node
  image: distpf-node
  pull_policy: never
  command: ["start-node", "compute"]
  volumes:
    - data:/data
    - keys:/keys:ro
    - &jobs ${DISTPF_JOBS:-../jobs}:/jobs:ro
  # Fixed addresses, since Slurm remembers them and a node may be restarted.
  extra_hosts:
    - login:${DISTPF_SUBNET:-10.213.0}.10
    - node1:${DISTPF_SUBNET:-10.213.0}.11
    - node2:${DISTPF_SUBNET:-10.213.0}.12
  shm_size: 1gb            # ranks on one node talk through /dev/shm
  ulimits: {nofile: 4096, nproc: 4096}

services:
  login:
    <<: *node
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: node
    command: ["start-node", "login"]
    hostname: login
    networks: {private: {ipv4_address: "${DISTPF_SUBNET:-10.213.0}.10"}}
    volumes:
      - data:/data
      - keys:/keys
      - slurm:/var/lib/slurm
      - *jobs
  node1:
    <<: *node
    depends_on: [login]
    hostname: node1
    networks: {private: {ipv4_address: "${DISTPF_SUBNET:-10.213.0}.11"}}
  node2:
    <<: *node
    depends_on: [login]
    hostname: node2
    networks: {private: {ipv4_address: "${DISTPF_SUBNET:-10.213.0}.12"}}

networks:
  private:
    internal: true
    ipam:
      config: [{subnet: "${DISTPF_SUBNET:-10.213.0}.0/24"}]

volumes:
  data:
  keys:
  slurm:
