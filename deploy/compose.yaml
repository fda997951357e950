# One node on SQLite, behind a proxy that gets its own TLS certificate. Settings come from .env; see env.example.
services:
  selfsame:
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
    volumes:
      - data:/data

  proxy:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443", "443:443/udp"]
    environment:
      DOMAIN: ${DOMAIN}
      NODES: selfsame:3000
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data

networks:
  default:
    ipam:
      config:
        - subnet: 172.28.57.0/24

volumes:
  data:
  certificates:
