# Three etcd members, two slmem servers, a proxy and three workers. From the root:
#
#   docker compose build server
#   docker compose -f deploy/cluster.yml up --detach
#   docker compose -f deploy/cluster.yml run --rm experiment

x-etcd: &etcd
  image: ${SLMEM_ETCD:-quay.io/coreos/etcd:v3.5.21}
  entrypoint:
    - etcd
    - --data-dir=/data
    - --listen-client-urls=http://0.0.0.0:2379
    - --listen-peer-urls=http://0.0.0.0:2380
    - --initial-cluster=etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380

x-slmem: &slmem
  image: ${SLMEM_IMAGE:-slmem}
  read_only: true
  cap_drop: [ALL]
  environment:
    # Only these containers are on their network, and no port is published.
    SLMEM_ALLOW_ANYONE: "true"

x-healthy: &healthy
  condition: service_healthy

x-server: &server
  <<: *slmem
  command: serve --store etcd:etcd1:2379,etcd2:2379,etcd3:2379
  depends_on: [etcd1, etcd2, etcd3]

x-worker: &worker
  <<: *slmem
  command: worker

services:
  etcd1:
    <<: *etcd
    command: --name=etcd1 --advertise-client-urls=http://etcd1:2379 --initial-advertise-peer-urls=http://etcd1:2380
  etcd2:
    <<: *etcd
    command: --name=etcd2 --advertise-client-urls=http://etcd2:2379 --initial-advertise-peer-urls=http://etcd2:2380
  etcd3:
    <<: *etcd
    command: --name=etcd3 --advertise-client-urls=http://etcd3:2379 --initial-advertise-peer-urls=http://etcd3:2380

  server1: *server
  server2: *server

  proxy:
    <<: *slmem
    command: proxy --upstream server1:7411,server2:7411
    depends_on:
      server1: *healthy
      server2: *healthy

  worker1: *worker
  worker2: *worker
  worker3: *worker

  experiment:
    <<: *slmem
    profiles: [experiment]
    command: run /experiments/cluster.toml --out /out/cluster
    # As for the demo in docker-compose.yml.
    user: ${SLMEM_USER:-0:0}
    cap_add: [DAC_OVERRIDE]
    volumes: ["./experiments:/experiments:ro", "../out:/out"]
    healthcheck:
      disable: true
