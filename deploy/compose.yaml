# A gateway, its console and a durable Redis. Run make-secrets.sh first: see docs/deployment.md.
name: posfee
services:
  gateway:
    image: posfee:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve]
    environment:
      POSFEE_LISTEN: 0.0.0.0:50051
      POSFEE_HEALTH_LISTEN: 127.0.0.1:50052
      POSFEE_METRICS_LISTEN: 0.0.0.0:9464
      POSFEE_REDIS_URL: redis://posfee@redis:6379
      POSFEE_REDIS_PASSWORD_FILE: /etc/posfee/redis-password
      # Not on Redis's volume, so that it shows when that one has gone back.
      POSFEE_WITNESS_FILE: /var/lib/posfee/witness
      POSFEE_SERVER_CERT: /etc/posfee/tls.crt
      POSFEE_SERVER_KEY: /etc/posfee/tls.key
      POSFEE_ACCESS_FILE: /etc/posfee/access.json
      POSFEE_ARCHIVE_DIR: /var/lib/posfee/archive
      POSFEE_RETAIN_FOR: 7d
    ports:
      # Remove the 127.0.0.1 to take calls from other machines.
      - 127.0.0.1:50051:50051
    volumes:
      # The folder and not its files, so that the gateway sees a file that is replaced.
      - ./secrets/gateway:/etc/posfee:ro
      - archive:/var/lib/posfee
    networks: [default, store]
    depends_on:
      redis:
        condition: service_healthy
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          import grpc, os
          from grpc_health.v1 import health_pb2, health_pb2_grpc
          # Docker hands containers the host's https_proxy, which cannot reach this loopback.
          direct = [("grpc.enable_http_proxy", 0)]
          channel = grpc.insecure_channel(os.environ["POSFEE_HEALTH_LISTEN"], direct)
          reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 5)
          raise SystemExit(reply.status != reply.SERVING)
      interval: 10s
      timeout: 10s
      start_period: 5m
    # Longer than the gateway's own 30 seconds for calls to end.
    stop_grace_period: 60s
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  # It holds no token: each person signs in with their own.
  console:
    image: posfee:0.1.0
    # The gateway's service builds the image.
    pull_policy: never
    command: [console]
    environment:
      POSFEE_CONSOLE_LISTEN: 0.0.0.0:8443
      POSFEE_CONSOLE_PUBLIC_URL: https://localhost:8443
      POSFEE_CONSOLE_SERVER_CERT: /etc/posfee/tls.crt
      POSFEE_CONSOLE_SERVER_KEY: /etc/posfee/tls.key
      POSFEE_TARGET: gateway:50051
      POSFEE_TLS_CA: /etc/posfee/ca.crt
      # Docker hands containers the host's https_proxy, which cannot reach the gateway.
      no_grpc_proxy: gateway
    ports:
      # To open it to other machines, remove the 127.0.0.1 and set the public URL above.
      - 127.0.0.1:8443:8443
    volumes:
      - ./secrets/console:/etc/posfee:ro
    depends_on: [gateway]
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  redis:
    image: redis:7.2-bookworm
    command: [redis-server, /etc/redis/redis.conf]
    user: redis
    volumes:
      - ./redis/redis.conf:/etc/redis/redis.conf:ro
      - ./secrets/redis:/etc/redis/secrets:ro
      - redis:/data
    networks: [store]
    healthcheck:
      # While Redis loads its log it answers LOADING. The probe user can only ping.
      test: [CMD, redis-cli, -e, --no-auth-warning, --user, probe, --pass, any, ping]
      interval: 2s
      start_period: 10m
    stop_grace_period: 60s
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v2.53.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

networks:
  store:
    internal: true

volumes:
  archive:
  prometheus:
  redis:
