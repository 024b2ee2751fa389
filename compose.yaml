# Three hosts on a network of their own, of which any one may die:
#
#   docker compose up --detach --build
#   docker compose exec node-2 dhtctl put greeting value=hello
#   docker compose logs node-1      # the page's address, with its token

x-host: &host
  build: .
  restart: unless-stopped
  command: [dhtctl, serve, --hosts, "node-1,node-2,node-3", --dir, /data, --http, ":8080"]

services:
  node-1:
    <<: *host
    hostname: node-1
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["node-1:/data"]
  node-2:
    <<: *host
    hostname: node-2
    ports: ["127.0.0.1:8081:8080"]
    volumes: ["node-2:/data"]
  node-3:
    <<: *host
    hostname: node-3
    ports: ["127.0.0.1:8082:8080"]
    volumes: ["node-3:/data"]

volumes:
  node-1:
  node-2:
  node-3:
