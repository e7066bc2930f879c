# yaml-language-server: $schema=schema/config.schema.json
#
# Paths are relative to this file, and ${NAME} is read from the environment.
# Policies, passwords and certificates reload by themselves. A change to this
# file needs a restart.

listeners:
  - address: 127.0.0.1:1883 # this machine alone; ":1883" is every network
  # - address: ":8883"
  #   tls: {cert: server.pem, key: server.key}
  # - address: ":9001"
  #   protocol: websocket

password_file: passwd # add users with: mqttguard passwd NAME
policies: policies # a file, or a folder
data_dir: data # retained messages, sessions, context and activity

# The zone of time conditions. The default is this machine's.
# timezone: Europe/Berlin

# The web console, where owners see and decide who gets their data.
http:
  address: 127.0.0.1:8080
  metrics: admin # counters show when devices send, so only an admin may read them

# Stand in front of a broker that you already run.
# upstream:
#   url: tcp://127.0.0.1:1884
#   username: guard
#   password: ${UPSTREAM_PASSWORD}
