# yaml-language-server: $schema=/usr/share/doc/mqttguard/schema/config.schema.json
# /usr/share/doc/mqttguard/docs/reference/configuration.md describes every key.
#
# Add a user:       sudo mqttguard -c /etc/mqttguard/mqttguard.yaml passwd alice
# Check the files:  sudo mqttguard -c /etc/mqttguard/mqttguard.yaml check
# Start:            sudo systemctl enable --now mqttguard

listeners:
  - address: 127.0.0.1:1883   # this machine only; ":1883" is every interface
password_file: passwd
policies: policies
data_dir: /var/lib/mqttguard

# The console, the API and the metrics:
# http: {address: 127.0.0.1:8080, metrics: admin}
