#!/bin/sh
# Usage: api.sh APIDIFF          fail if the exported Go API breaks a baseline in api/
#        api.sh APIDIFF RELEASE  record this checkout's API as the baseline of that release
set -eu
apidiff=$1
module=$(go list -m)
export GOFLAGS="${GOFLAGS:-} -trimpath" # a baseline holds file names

if [ $# = 2 ]; then
	exec "$apidiff" -m -w "api/$2.export" "$module"
fi

# apidiff takes a type that moved to an internal package, or between two, for another
# type. No program can tell, so such lines are left out. It does not look inside these
# types either: internal/apicheck does.
real_breaks() {
	awk -v internal="$module/(internal/[a-z/]+|eval)[.]" '
		/^Ignoring internal package/ || /^$/ { next }
		{ line = $0; gsub(internal, "", line) }
		sub(/^[^ ]+ [^ ]+: changed from /, "", line) && split(line, type, " to ") == 2 && type[1] == type[2] { next }
		{ print }'
}

for baseline in api/*.export; do
	# apidiff exits with 0 whatever it finds.
	breaks=$("$apidiff" -m -incompatible "$baseline" "$module" 2>&1) || { echo "$breaks" >&2; exit 1; }
	breaks=$(echo "$breaks" | real_breaks)
	if [ -n "$breaks" ]; then
		printf 'These changes break programs written against %s:\n%s\n' "$baseline" "$breaks" >&2
		exit 1
	fi
	go run ./internal/apicheck "$baseline"
	echo "The Go API is compatible with $baseline."
done
