# A server and three durable peers, on a network of their own:
#
#   docker compose up --detach --build
#   docker compose exec server dhtctl put greeting value=hello
#   docker compose logs server      # the page's address, with its token

x-program: &program
  build: .
  restart: unless-stopped

services:
  server:
    <<: *program
    command: [dhtserver, "1500", --expect, "3", --state-dir, /data, --http, ":8080"]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["server:/data"]
  node-1:
    <<: *program
    command: [dhtpeer, "server:1500", --name, node-1, --join, --data-dir, /data]
    volumes: ["node-1:/data"]
    depends_on: [server]
  node-2:
    <<: *program
    command: [dhtpeer, "server:1500", --name, node-2, --join, --data-dir, /data]
    volumes: ["node-2:/data"]
    depends_on: [server]
  node-3:
    <<: *program
    command: [dhtpeer, "server:1500", --name, node-3, --join, --data-dir, /data]
    volumes: ["node-3:/data"]
    depends_on: [server]

volumes:
  server:
  node-1:
  node-2:
  node-3:
