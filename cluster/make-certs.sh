#!/usr/bin/env bash
# Make a private CA for one cluster, and certificates signed by it. Nothing is written over.
set -euo pipefail

usage() {
  cat <<'END'
usage: make-certs.sh FOLDER [NAME...]

Writes ca.pem and ca.key, and NAME.pem and NAME.key for the scheduler, the workers and each NAME
(default: client). Run it again to add a name. DAYS sets how long certificates last (default: 365).
END
}
fail() { printf 'error: %s\n' "$1" >&2; exit 2; }

case ${1:-} in
  -h | --help) usage; exit 0 ;;
  '' | -*) usage >&2; exit 2 ;;
esac
folder=$1 days=${DAYS:-365}
shift
(($#)) || set -- client
command -v openssl >/dev/null || fail "this script needs openssl"
[[ $days =~ ^[1-9][0-9]{0,3}$ ]] || fail "DAYS: expected a number of days, found '$days'"
for name; do
  [[ $name =~ ^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$ && $name != [Cc][Aa] ]] ||
    fail "'$name' cannot name a certificate; use letters, digits and . _ @ -"
done

umask 077
mkdir -p -- "$folder"
CDPATH='' cd -- "$folder"

quietly() {
  local said
  said=$("$@" 2>&1) || fail "openssl failed: $said"
}

sign() { # a name, then the arguments that say what kind of certificate it gets
  local name=$1
  shift
  [[ ! -e $name.pem ]] || return 0
  [[ ! -e $name.key ]] || fail "$folder has $name.key without $name.pem; move it away"
  quietly openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
    -subj "/O=pdgrid/CN=$name" -keyout "$name.key" -out "$name.pem" \
    -addext subjectKeyIdentifier=hash "$@"
  chmod 644 "$name.pem"
  printf 'Wrote %s and its key\n' "$folder/$name.pem"
}

issue() {
  [[ -e $1.pem || -f ca.key ]] || fail "$folder has no ca.key, so nothing more can be signed"
  sign "$1" -CA ca.pem -CAkey ca.key -days "$days" -addext basicConstraints=critical,CA:FALSE \
    -addext keyUsage=critical,digitalSignature -addext "extendedKeyUsage=$2" \
    -addext authorityKeyIdentifier=keyid
}

sign ca -days 3650 -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
# The scheduler and the workers both accept connections and make them.
issue scheduler serverAuth,clientAuth
issue worker serverAuth,clientAuth
for name; do issue "$name" clientAuth; done
