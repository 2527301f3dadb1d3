#!/bin/sh
# For a machine that can pull no image: makes localhost/python-stand-in from Debian's packages, to
# take the place of the Dockerfile's base. Needs root, debootstrap and buildah.
# The one argument, if given, is the Debian mirror to use.
set -eu

for program in debootstrap buildah; do
  command -v "$program" >/dev/null || { echo "error: $program is not on PATH" >&2; exit 1; }
done
# These need no container engine, and no more privilege than chroot does.
export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
debootstrap --variant=minbase --include=ca-certificates,python-is-python3,python3-venv \
  bookworm "$work/root" "$@"
rm -rf "$work"/root/var/cache/apt/archives/*.deb "$work"/root/var/lib/apt/lists/*

printf 'FROM scratch\nCOPY root /\n' > "$work/Containerfile"
buildah build --tag localhost/python-stand-in "$work"
