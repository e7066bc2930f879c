#!/bin/sh
# Usage: soak.sh
#
# Runs the kill test, the model test and every fuzz target at length, and prints a line for each.
# These settings come from the environment; an amount of 0 leaves its jobs out.
#
#   KILLS=300         times that the built binary is killed under traffic
#   STEPS=1000000     of the model test, rounded up to runs of 2,500
#   FUZZ_SECONDS=300  for each fuzz target, by the clock
#   JOBS              how many run side by side; one for each core by default
#   SEED=0            the first seed of the kills and of the model's runs
set -eu
cd "$(dirname "$0")/.."
: "${KILLS:=300}" "${STEPS:=1000000}" "${FUZZ_SECONDS:=300}" "${JOBS:=$(getconf _NPROCESSORS_ONLN)}" "${SEED:=0}"
out=$PWD/bin/soak
steps_per_run=2500

# program PACKAGE is where the test binary with that package's fuzz targets goes.
program() { echo "$out/fuzz-$(echo "$1" | tr / -).test"; }

# job PACKAGE NAME runs one job in its package's folder, and prints its line.
job() {
	log=$out/$(echo "$1" | tr / -)-$2.log started=$(date +%s) verdict=ok
	cd "$1"
	case $2 in
	kills)
		MQTTGUARD_BINARY=$out/mqttguard "$out/e2e.test" -test.v -test.timeout "$((600 + KILLS * 5))s" \
			-test.run '^TestNothingAcknowledgedIsLostOrDoubledByKills$' -kills "$KILLS" -kill-seed "$SEED"
		;;
	model) # Runs wait for messages to expire and for the disk, so several share a core.
		"$out/broker.test" -test.v -test.timeout "$((600 + STEPS / 50))s" -test.failfast -test.parallel 8 \
			-test.run '^TestClientsGetExactlyWhatThePolicyAllows$' \
			-model-steps $steps_per_run -model-runs $(((STEPS + steps_per_run - 1) / steps_per_run)) -model-seed "$SEED"
		;;
	*)
		"$(program "$1")" -test.run '^$' -test.fuzz "^$2\$" -test.fuzztime "${FUZZ_SECONDS}s" -test.parallel 1 \
			-test.fuzzminimizetime 20x -test.fuzzcachedir "$out/corpus/$1"
		;;
	esac >"$log" 2>&1 </dev/null || verdict=FAIL
	result=$(sed -n 's/.*: result: //p; s/^fuzz: .* execs: \([1-9][0-9]*\) .*/\1 executions/p' "$log" | tail -n 1)
	[ -n "$result" ] || verdict=FAIL # it did no work
	[ $verdict = ok ] || result="see $log"
	printf '%-4s  %-50s %5ss  %s\n' $verdict "$1 $2" $(($(date +%s) - started)) "$result"
	[ $verdict = ok ]
}

if [ "${1:-}" = job ]; then
	job "$2" "$3"
	exit
fi

for setting in "KILLS=$KILLS" "STEPS=$STEPS" "FUZZ_SECONDS=$FUZZ_SECONDS" "JOBS=$JOBS" "SEED=$SEED"; do
	case ${setting#*=} in '' | *[!0-9]* | 0?*)
		echo "$setting is not a whole number" >&2
		exit 2
		;;
	esac
done
mkdir -p "$out"
rm -f "$out"/*.log "$out"/*.test
: >"$out/jobs"

# All is built first, so that no job spends its time on that. The longest job comes first.
echo "building"
if [ "$STEPS" -gt 0 ]; then
	go test -c -vet=off -ldflags=-w -o "$out/broker.test" ./broker
	echo broker model >>"$out/jobs"
fi
if [ "$KILLS" -gt 0 ]; then
	go build -ldflags=-w -o "$out/mqttguard" ./cmd/mqttguard
	go test -c -vet=off -ldflags=-w -o "$out/e2e.test" ./e2e
	echo e2e kills >>"$out/jobs"
fi
if [ "$FUZZ_SECONDS" -gt 0 ]; then
	folders=$(go list -f '{{.Dir}}' ./...)
	for package in $(echo "$folders" | sed "s|^$PWD/||"); do
		targets=$(cat "$package"/*_test.go 2>/dev/null | sed -n "s|^func \(Fuzz[A-Za-z0-9_]*\)(.*|$package \1|p")
		if [ -n "$targets" ]; then
			go test -c -vet=off -ldflags=-w -fuzz . -o "$(program "$package")" "./$package"
			echo "$targets" >>"$out/jobs"
		fi
	done
fi

echo "running $(grep -c . "$out/jobs") jobs, $JOBS at a time; their logs are in bin/soak"
export KILLS STEPS FUZZ_SECONDS SEED
xargs -r -n 2 -P "$JOBS" scripts/soak.sh job <"$out/jobs" || exit 1
