#!/bin/sh
# Makes deploy/secrets: a private authority, certificates, tokens and Redis's login.
# Each argument is one more DNS name that clients use for the gateway or the console.
# With --update it brings the secrets of an earlier release up to date, and changes no key, token
# or password. --renew does that too, and signs new certificates. Needs openssl and posfee.
set -eu

fail() { echo "error: $1" >&2; exit 1; }
# openssl reports progress on stderr, so its words are shown only if it fails.
quietly() { said=$("$@" 2>&1) || fail "$said"; }
curve=ec_paramgen_curve:prime256v1

make_certificate() {
  mkdir -p "$1"
  # A renewal keeps the key, so a running gateway never finds a pair that does not match.
  [ -e "$1/tls.key" ] || quietly openssl genpkey -algorithm EC -pkeyopt "$curve" -out "$1/tls.key"
  quietly openssl req -new -subj "/CN=$1" -key "$1/tls.key" -out "$1.csr"
  echo "subjectAltName=DNS:$1,DNS:$1.posfee.svc,$names" > "$1.ext"
  quietly openssl x509 -req -in "$1.csr" -extfile "$1.ext" -days 365 \
    -CA clients/ca.crt -CAkey ca.key -CAserial ca.srl -CAcreateserial -out "$1.crt"
  chmod a+r "$1.crt"
  mv "$1.crt" "$1/tls.crt"
  echo "Made the $1's certificate, for DNS:$1,DNS:$1.posfee.svc,$names"
}

make_new_secrets() {
  mkdir redis clients
  quietly openssl req -x509 -newkey ec -pkeyopt "$curve" -nodes -days 3650 \
    -subj "/CN=posfee authority" -addext keyUsage=critical,keyCertSign \
    -keyout ca.key -out clients/ca.crt
  make_certificate gateway
  for holder in operator:admin venue:feeder books:reader; do
    posfee token create "${holder%:*}" --role "${holder#*:}" --access-file gateway/access.json \
      > "clients/${holder%:*}.token"
  done
  openssl rand -hex 32 | tr -d '\n' > gateway/redis-password
}

# The default user is off, yet keeps every permission: Redis 7 replays its log as that user, and
# silently drops each transaction that the user may not run. Users that you added are kept.
write_redis_users() {
  password=$(cat gateway/redis-password)
  hash=$(printf %s "$password" | openssl dgst -sha256 -r | cut -d ' ' -f 1)
  sed "s/PASSWORD_HASH/$hash/" ../redis/users.acl.template > users.acl.new
  [ ! -e redis/users.acl ] || sed -E '/^user (default|posfee|probe) /d' redis/users.acl >> users.acl.new
  mv users.acl.new redis/users.acl
}

for program in openssl posfee; do
  command -v "$program" >/dev/null || fail "$program is not on PATH"
done
update=false renew=false
names="DNS:localhost,IP:127.0.0.1"
for name; do
  case "$name" in
    --update) update=true ;;
    --renew) update=true renew=true ;;
    "" | -* | *[!A-Za-z0-9.*-]*) fail "'$name' is not a DNS name" ;;
    *) names="$names,DNS:$name" ;;
  esac
done

secrets="$(cd "$(dirname "$0")" && pwd)/secrets"
umask 077
if $update; then
  [ -s "$secrets/gateway/redis-password" ] || fail "$secrets holds no secrets to update"
  cd "$secrets"
else
  [ ! -e "$secrets" ] ||
    fail "$secrets exists, and may be in use; pass --update, or move it away to start again"
  mkdir "$secrets"
  trap 'rm -rf "$secrets"' EXIT
  cd "$secrets"
  make_new_secrets
fi

# Containers read these as users of their own. The folder above keeps this machine's users out.
write_redis_users
chmod -R a+rX gateway redis
echo "Wrote $secrets/redis/users.acl"
if $renew; then make_certificate gateway; fi
if $renew || [ ! -e console/tls.crt ]; then
  make_certificate console
  cp clients/ca.crt console/
  chmod -R a+rX console
fi
trap - EXIT
echo "The secrets are in $secrets"
