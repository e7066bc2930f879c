listeners:
  - address: 0.0.0.0:1883
http: {address: 0.0.0.0:8080, metrics: admin}
password_file: /var/lib/mqttguard/passwd
data_dir: /var/lib/mqttguard/data
policies: policies

upstream:
  url: tcp://mosquitto:1883
  username: mqttguard
  password: ${UPSTREAM_PASSWORD}

influxdb:
  url: http://influxdb:8086
  token: ${INFLUX_TOKEN}
  org: home
  bucket: sensors
