#!/bin/sh
# Makes deploy/secrets: a private authority, the gateway's certificate, tokens and Redis's login.
# Each argument is one more DNS name that clients use for the gateway. Needs openssl and posfee.
set -eu

for program in openssl posfee; do
  command -v "$program" >/dev/null || { echo "error: $program is not on PATH" >&2; exit 1; }
done
names="DNS:localhost,IP:127.0.0.1,DNS:gateway,DNS:gateway.posfee.svc"
for name; do
  case "$name" in
    "" | -* | *[!A-Za-z0-9.*-]*) echo "error: '$name' is not a DNS name" >&2; exit 1 ;;
  esac
  names="$names,DNS:$name"
done

secrets="$(cd "$(dirname "$0")" && pwd)/secrets"
if [ -e "$secrets" ]; then
  echo "error: $secrets exists, and may be in use; move it away to start again" >&2
  exit 1
fi
umask 077
mkdir "$secrets"
trap 'rm -rf "$secrets"' EXIT
cd "$secrets"
mkdir gateway redis clients

# openssl reports progress on stderr, so its words are shown only if it fails.
quietly() { said=$("$@" 2>&1) || { echo "$said" >&2; exit 1; }; }
new_key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
quietly openssl req -x509 $new_key -days 3650 -subj "/CN=posfee authority" \
  -addext keyUsage=critical,keyCertSign -keyout ca.key -out clients/ca.crt
quietly openssl req $new_key -subj /CN=gateway -keyout gateway/tls.key -out gateway.csr
echo "subjectAltName=$names" > gateway.ext
quietly openssl x509 -req -in gateway.csr -extfile gateway.ext -days 365 \
  -CA clients/ca.crt -CAkey ca.key -CAserial ca.srl -CAcreateserial -out gateway/tls.crt

for holder in operator:admin scheduler:admin venue:feeder books:reader; do
  posfee token create "${holder%:*}" --role "${holder#*:}" --access-file gateway/access.json \
    > "clients/${holder%:*}.token"
done

openssl rand -hex 32 | tr -d '\n' > gateway/redis-password
hash=$(openssl dgst -sha256 -r gateway/redis-password | cut -d ' ' -f 1)
# The default user is off, yet keeps every permission: Redis 7 replays its log as that user, and
# silently drops each transaction that the user may not run.
sed "s/PASSWORD_HASH/$hash/" ../redis/users.acl.template > redis/users.acl

# Containers read these as users of their own. The folder above keeps this machine's users out.
chmod -R a+rX gateway redis
trap - EXIT
echo "Made $secrets"
