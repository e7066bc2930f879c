#!/bin/sh
# Usage: dist.sh VERSION LDFLAGS
#
# Writes static archives, Debian packages and their checksums to dist/.
# PLATFORMS="linux/amd64" in the environment builds fewer.
set -eu
umask 022
cd "$(dirname "$0")/.."
version=${1#v} ldflags=$2
platforms=${PLATFORMS:-linux/amd64 linux/arm64 linux/armv7 darwin/amd64 darwin/arm64 windows/amd64}

scripts/need.sh zip dpkg
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
rm -rf dist
mkdir dist
dist=$PWD/dist

# manual FOLDER copies the documents that ship with the binary; only tracked ones, so no data folder slips in.
manual() {
	mkdir -p "$1"
	git ls-files README.md 'LICENSE*' docs examples schema deploy ':!*.go' | tar -cf - -T - | tar -xf - -C "$1"
}

# deb BINARY ARCHITECTURE
deb() {
	root=$work/deb-$2
	mkdir -p "$root/DEBIAN" "$root/usr/bin" "$root/lib/systemd/system" "$root/etc/mqttguard/policies"
	install -m 755 "$1" "$root/usr/bin/mqttguard"
	install -m 644 deploy/mqttguard.service "$root/lib/systemd/system/"
	install -m 644 packaging/mqttguard.yaml "$root/etc/mqttguard/"
	install -m 644 packaging/policies.yaml "$root/etc/mqttguard/policies/"
	manual "$root/usr/share/doc/mqttguard"
	install -m 644 packaging/deb/conffiles "$root/DEBIAN/"
	install -m 755 packaging/deb/postinst packaging/deb/prerm packaging/deb/postrm "$root/DEBIAN/"
	# In Debian's order 1.0.0~rc1 comes before 1.0.0, and 1.0.0+3.gabc after it.
	debian_version=$(echo "$version" | sed -E 's/-(alpha|beta|rc)/~\1/; s/-/+/; s/-/./g')
	sed "s/@VERSION@/$debian_version/; s/@ARCHITECTURE@/$2/; s/@SIZE@/$(du -sk "$root" | cut -f1)/" \
		packaging/deb/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$dist/mqttguard_${debian_version}_$2.deb" >/dev/null
}

for platform in $platforms; do
	os=${platform%/*} arch=${platform#*/}
	name=mqttguard_${version}_${os}_$arch
	echo "building $name"
	manual "$work/$name"
	CGO_ENABLED=0 GOOS=$os GOARCH=${arch%v7} GOARM=7 go build -trimpath -ldflags "$ldflags" -o "$work/$name/" ./cmd/mqttguard
	if [ "$os" = windows ]; then
		(cd "$work" && zip -qr "$dist/$name.zip" "$name")
	else
		tar -czf "$dist/$name.tar.gz" --owner=0 --group=0 --numeric-owner -C "$work" "$name"
	fi
	if [ "$os" = linux ]; then
		deb "$work/$name/mqttguard" "$(echo "$arch" | sed s/armv7/armhf/)"
	fi
done

cd dist
sha256sum mqttguard_* >SHA256SUMS
cat SHA256SUMS
