#!/bin/sh
# Usage: need.sh PACKAGE...
#
# Makes sure that the programs of these Debian packages are there. On Debian it
# installs the missing ones; elsewhere it names them and fails.
set -eu
PATH=$PATH:/usr/sbin:/usr/local/sbin

have() { command -v "$1" >/dev/null 2>&1; }

present() {
	case $1 in
	# The race detector needs a C compiler and the C library's headers.
	gcc) echo '#include <stdlib.h>' | "${CC:-cc}" -E - >/dev/null 2>&1 ;;
	mosquitto) have mosquitto && have mosquitto_passwd ;;
	mosquitto-clients) have mosquitto_pub && have mosquitto_sub ;;
	influxdb) have influxd ;;
	systemd) have systemd-analyze ;;
	*) have "$1" ;;
	esac
}

missing=
for package; do
	present "$package" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

give_up() {
	echo "Please install:$missing" >&2
	echo "These are Debian's package names (influxdb is version 1). $1" >&2
	echo "\"go test ./...\" runs without them, and skips the tests that need them." >&2
	exit 1
}

grep -Eqs '^ID="?(debian|raspbian)"?$' /etc/os-release || give_up "Only on Debian are they installed for you."
sudo=
if [ "$(id -u)" != 0 ]; then
	have sudo || give_up "Installing them takes root or sudo."
	sudo=sudo
fi

# The tests start their own servers, so Debian's must start neither now nor at boot.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
	trap '$sudo rm -f $policy' EXIT
	trap 'exit 1' HUP INT TERM
	printf '#!/bin/sh\nexit 101\n' | $sudo tee $policy >/dev/null
	$sudo chmod 755 $policy
fi

echo "Installing:$missing"
packages=$(echo "$missing" | sed 's/ gcc/ gcc libc6-dev/; s/ chromium/ chromium chromium-sandbox fonts-dejavu-core/')
$sudo apt-get update -qq
# shellcheck disable=SC2086 # One word for each package.
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages

for package in $missing; do
	case $package in
	mosquitto | influxdb | nats-server)
		if have systemctl; then $sudo systemctl --quiet disable "$package" || true; fi
		;;
	esac
done
