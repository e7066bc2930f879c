# mqttguard in front of Mosquitto, with history in InfluxDB. docs/guides/install.md has the first steps.
services:
  mqttguard:
    build: .
    restart: unless-stopped
    depends_on: [mosquitto, influxdb]
    # These ports carry passwords in the clear. Set up TLS before you publish them beyond this host.
    ports:
      - 127.0.0.1:1883:1883
      - 127.0.0.1:8080:8080
    networks: [front, back]
    environment:
      UPSTREAM_PASSWORD: ${UPSTREAM_PASSWORD:?set it in .env}
      INFLUX_TOKEN: ${INFLUX_TOKEN:?set it in .env}
    volumes:
      - ./deploy/compose/mqttguard.yaml:/etc/mqttguard/mqttguard.yaml:ro
      - ./deploy/compose/policies:/etc/mqttguard/policies:ro
      - owners:/etc/mqttguard/policies/owners
      - mqttguard:/var/lib/mqttguard
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  # Mosquitto and InfluxDB hold everyone's data unreduced, so neither has a port on the host.
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    networks: [back]
    environment:
      UPSTREAM_PASSWORD: ${UPSTREAM_PASSWORD:?set it in .env}
    command: [sh, /mosquitto/config/start.sh]
    volumes:
      - ./deploy/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./deploy/compose/start-mosquitto.sh:/mosquitto/config/start.sh:ro
      - mosquitto:/mosquitto/data

  influxdb:
    image: influxdb:2.7
    restart: unless-stopped
    networks: [back]
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?set it in .env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?set it in .env}
      DOCKER_INFLUXDB_INIT_ORG: home
      DOCKER_INFLUXDB_INIT_BUCKET: sensors
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

networks:
  front:
  back:
    internal: true

volumes:
  mqttguard:
  owners:
  mosquitto:
  influxdb:
  influxdb-config:
