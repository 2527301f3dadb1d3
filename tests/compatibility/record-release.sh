#!/bin/sh
# Records what a release promises, for later code to be held to: record-release.sh COMMIT PYTHON
# PYTHON is an interpreter that has that commit installed.
set -eu
cd "$(dirname "$0")/../.."
released=tests/compatibility/released

git rev-parse "$1" > "$released/commit"
"$2" tests/compatibility/surface.py > "$released/surface.json"
git archive --format=zip -9 --output "$released/client.zip" "$1" ':(exclude)*.pyi' protos \
  gateway/posfee_gateway/__init__.py gateway/posfee_gateway/client
git ls-tree -r --name-only "$1" tests/store/formats | while read -r file; do
  echo "$(git show "$1:$file" | sha256sum | cut -d ' ' -f 1)  $file"
done > "$released/formats.sha256"
