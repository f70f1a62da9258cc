#!/usr/bin/env bash
# Start or stop a Dask scheduler and its workers on this machine. All listen on loopback only.
set -euo pipefail

usage() {
  cat <<'END'
usage: local.sh start [WORKERS] [--port PORT] [--tls CERTIFICATES] [--dir FOLDER]
       local.sh stop [--dir FOLDER]

  WORKERS  processes of one thread each (default: one per core)
  --port   the scheduler's port (default: 8786; 0 for any free one)
  --tls    a folder from make-certs.sh; clients then need a certificate
  --dir    where logs and process numbers go (default: ~/.local/state/pdgrid/cluster)

start prints the scheduler's address. PYTHON names the interpreter that has pdgrid.
END
}
fail() { printf 'error: %s\n' "$1" >&2; exit 2; }

command=${1:-}
case $command in
  start | stop) shift ;;
  -h | --help) usage; exit 0 ;;
  *) usage >&2; exit 2 ;;
esac
workers=$(getconf _NPROCESSORS_ONLN) port=8786 tls=
dir=${XDG_STATE_HOME:-${HOME:-.}/.local/state}/pdgrid/cluster
while (($#)); do
  case $1 in
    --port | --tls | --dir | --workers)
      (($# > 1)) || fail "$1 needs a value"
      printf -v "${1#--}" %s "$2"
      shift ;;
    -*) fail "unknown option $1; see local.sh --help" ;;
    *) workers=$1 ;;
  esac
  shift
done
[[ $dir == /* ]] || dir=$PWD/$dir

# A process number alone may since have gone to another program, so its start time is kept too.
started() { ps -o stat= -o lstart= -p "$1" 2>/dev/null | sed -n 's/^ *[^Z ][^ ]* *//p'; }
export LC_TIME=C
running() {
  local pid since
  [[ -f $dir/$1.pid ]] && read -r pid since <"$dir/$1.pid" || return 1
  [[ -n $since && $(TZ=UTC started "$pid") == "$since" ]]
}

launch() {
  local role=$1 security=()
  shift
  [[ -z $tls ]] || security=(--protocol tls --tls-ca-file "$tls/ca.pem"
    --tls-cert "$tls/$role.pem" --tls-key "$tls/$role.key")
  set -m # a process group of its own, to be stopped as a whole
  nohup "$python" -P -m dask "$role" "$@" ${security[@]+"${security[@]}"} \
    --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 \
    </dev/null >"$dir/$role.log" 2>&1 &
  set +m
  printf '%s %s\n' "$!" "$(TZ=UTC started "$!")" >"$dir/$role.pid"
  disown
}

await() { # role, a line in the scheduler's log, how many of them
  for _ in {1..1200}; do
    (($(grep -c "$2" "$dir/scheduler.log") >= $3)) && return
    running "$1" || break
    sleep 0.1
  done
  tail -n 1 "$dir/$1.log" >&2
  stop
  fail "the $1 did not start; see $dir/$1.log"
}

start() {
  [[ $workers =~ ^[1-9][0-9]{0,3}$ ]] || fail "expected a number of workers, found '$workers'"
  [[ $port =~ ^(0|[1-9][0-9]{0,4})$ && $port -lt 65536 ]] || fail "expected a port, found '$port'"
  [[ -z $tls || -f $tls/ca.pem ]] || fail "$tls has no ca.pem; make it with make-certs.sh"
  if running scheduler || running worker; then fail "the cluster in $dir runs already"; fi
  python=$(dirname "$0")/../.venv/bin/python
  [[ -x $python ]] || python=python3
  python=${PYTHON:-$python}
  "$python" -P -c 'import pdgrid' 2>/dev/null || fail "$python has no pdgrid; set PYTHON"
  mkdir -p "$dir"
  : >"$dir/scheduler.log"
  export DASK_LOGGING__DISTRIBUTED=info OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
  launch scheduler --port "$port"
  await scheduler 'Scheduler at:' 1
  address=$(sed -n 's/.*Scheduler at: *//p' "$dir/scheduler.log")
  launch worker "$address" --nworkers "$workers" --nthreads 1
  await worker 'Register worker' "$workers"
  printf '%s\n' "$address"
}

stop() {
  local role pid
  for role in worker scheduler; do
    if running "$role"; then
      read -r pid _ <"$dir/$role.pid"
      kill -TERM "$pid"
      for _ in {1..100}; do
        running "$role" || break
        sleep 0.1
      done
      kill -KILL -- "-$pid" 2>/dev/null || true
    fi
    rm -f -- "$dir/$role.pid"
  done
}

command -v ps >/dev/null || fail "this script needs ps (on Debian, the package procps)"
if [[ $command == start ]]; then start; else stop; fi
