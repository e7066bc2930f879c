#!/bin/sh
# Starts Mosquitto with one account: mqttguard's.
set -eu
passwd=/mosquitto/data/passwd
rm -f "$passwd"
(umask 077 && printf 'mqttguard:%s\n' "$UPSTREAM_PASSWORD" >"$passwd")
mosquitto_passwd -U "$passwd"
if [ "$(id -u)" = 0 ]; then
	chown -R mosquitto /mosquitto/data
fi
exec mosquitto -c /mosquitto/config/mosquitto.conf
