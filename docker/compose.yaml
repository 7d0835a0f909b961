# The service, PostgreSQL and Grafana. docs/tasks/containers.md has the commands.
# No password has a default, and only this machine reaches the two published ports.
#
# The stack's name is in .env, where make-env writes it. A `name` here would move the stacks that
# were set up without one to new, empty volumes.

services:
  ducagrid:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      DUCAGRID_DATABASE_URL: postgres://ducagrid@postgres/ducagrid
      PGPASSWORD: ${POSTGRES_PASSWORD:?run docker/make-env first}
      DUCAGRID_GRAFANA_PASSWORD: ${DUCAGRID_GRAFANA_PASSWORD:?run docker/make-env first}
      DUCAGRID_DEMO: ${DUCAGRID_DEMO:-false}
    ports:
      - ${PUBLISH_ON:-127.0.0.1}:8080:8080
    networks: [outside, database]
    depends_on:
      postgres:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  postgres:
    image: postgres:17-bookworm
    environment:
      POSTGRES_USER: ducagrid
      POSTGRES_DB: ducagrid
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run docker/make-env first}
    volumes:
      - ducagrid-postgres:/var/lib/postgresql/data
    networks: [database]
    healthcheck:
      # Over TCP, because the server that sets up a new volume answers on its socket too early.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=ducagrid]
      interval: 5s
      retries: 24
    shm_size: 256mb
    restart: unless-stopped

  grafana:
    image: grafana/grafana:13.2.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run docker/make-env first}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run docker/make-env first}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/ducagrid/fleet.json
      DUCAGRID_GRAFANA_ADDRESS: postgres:5432
      DUCAGRID_GRAFANA_DATABASE: ducagrid
      DUCAGRID_GRAFANA_SSLMODE: disable
      DUCAGRID_GRAFANA_PASSWORD: ${DUCAGRID_GRAFANA_PASSWORD:?run docker/make-env first}
      DUCAGRID_GRAFANA_DASHBOARDS: /etc/grafana/ducagrid
    volumes:
      - ducagrid-grafana:/var/lib/grafana
      - ../dashboards/provisioning:/etc/grafana/provisioning:ro
      - ../dashboards/json:/etc/grafana/ducagrid:ro
    ports:
      - ${PUBLISH_ON:-127.0.0.1}:3000:3000
    networks: [outside, database]
    # Not on the service: Grafana must be up to raise the alarm when the service is not.
    depends_on:
      postgres:
        condition: service_healthy
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

networks:
  outside:
  database:
    internal: true

volumes:
  ducagrid-postgres:
  ducagrid-grafana:
