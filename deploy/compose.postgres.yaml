# Two nodes on PostgreSQL, behind a proxy that gets its own TLS certificate. Settings come from .env; see env.example.
x-node: &node
  build: ..
  restart: unless-stopped
  stop_grace_period: 35s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file: .env
  environment:
    SELFSAME_PUBLIC_URL: https://${DOMAIN:?set DOMAIN in .env}
    SELFSAME_TRUSTED_PROXY: 172.28.57.0/24
    SELFSAME_DATABASE_URL: postgres://selfsame@database/selfsame
    SELFSAME_SECRET: ${SELFSAME_SECRET:?set SELFSAME_SECRET in .env}
  depends_on:
    database:
      condition: service_healthy

services:
  node1: *node
  node2: *node

  database:
    image: postgres:15
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: selfsame
      POSTGRES_PASSWORD: ${SELFSAME_DATABASE_PASSWORD:?set SELFSAME_DATABASE_PASSWORD in .env}
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, selfsame]
      interval: 5s
      retries: 12
    volumes:
      - database:/var/lib/postgresql/data

  proxy:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443", "443:443/udp"]
    environment:
      DOMAIN: ${DOMAIN}
      NODES: node1:3000 node2:3000
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data

networks:
  default:
    ipam:
      config:
        - subnet: 172.28.57.0/24

volumes:
  database:
  certificates:
