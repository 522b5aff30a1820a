#!/usr/bin/env bash
# Runs one sweep serially, under joblib and under a one-node SLURM cluster, and compares the scores.
#
# It needs root, Debian's slurmctld, slurmd, slurm-client and munge, and a PYTHON that has
# reconcast[joblib,slurm]. Its daemons listen on 127.0.0.1 only, at SLURM_CHECK_PORT and the next
# port, and live in a temporary folder; the system's own SLURM and munge settings are not touched.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$(command -v "${PYTHON:-python3}")
[[ $python == /* ]] || python=$PWD/$python
port=${SLURM_CHECK_PORT:-16817}
PATH=$PATH:/usr/sbin

for tool in munged mungekey slurmctld slurmd sbatch; do
    if ! command -v $tool > /dev/null; then
        echo "$tool is missing: apt-get install slurmctld slurmd slurm-client munge" >&2
        exit 2
    fi
done
if [[ $(id -u) != 0 ]]; then echo "slurmd must run as root." >&2 && exit 2; fi

scratch=$(mktemp -d)
chmod 755 "$scratch"
daemons=()
export SLURM_CONF="$scratch/slurm.conf"

stop() {
    status=$?
    if ((status != 0)); then tail -n 15 "$scratch"/*.log >&2 || true; fi
    if ((${#daemons[@]} == 3)); then
        timeout 10 scancel --partition check 2> /dev/null || true
        for _ in {1..20}; do
            [[ -n $(timeout 5 squeue --noheader 2> /dev/null) ]] || break
            sleep 1
        done
    fi
    for ((i = ${#daemons[@]} - 1; i >= 0; i--)); do
        kill "${daemons[i]}" 2> /dev/null || true
        wait "${daemons[i]}" || true
    done
    rm -rf "$scratch"
}
trap stop EXIT

start() {
    "$@" > "$scratch/$1.log" 2>&1 &
    daemons+=($!)
}

await() {
    for _ in {1..60}; do
        "$@" && return
        sleep 1
    done
    echo "Gave up waiting for: $*" >&2
    return 1
}

node_is_idle() { [[ $(sinfo --noheader --format %t 2> /dev/null) == idle ]]; }

mkdir "$scratch"/{state,spool,work}
cat > "$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=check Nodes=localhost Default=YES State=UP
CONF

# NoInAddrAny binds to the address of the host's name, so that name must lead to this machine alone.
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }' || true)
if [[ $address != 127.* ]]; then
    echo "The host name resolves to '$address', not to a loopback address. Run this check as:" >&2
    echo "  unshare --uts bash -c 'hostname localhost && $0'" >&2
    exit 2
fi

echo "== Starting the cluster"
mungekey --create --keyfile "$scratch/munge.key"
start munged --foreground --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munged.pid" --seed-file "$scratch/munged.seed"
await test -S "$scratch/munge.socket"
start slurmctld -D
start slurmd -D -N localhost
await node_is_idle

cd "$scratch/work"
"$python" -m pip install --quiet --no-deps --target "$scratch/site" "$root/docs/example_plugin"
export PYTHONPATH="$scratch/site"
cp "$root/framework/reconcast/data/example/la_haute_borne.csv" farm.csv

sweep() {
    echo "== $1"
    # Each launcher fits for itself. The data's path is relative, as a user's would be.
    timeout 1200 "$python" -c 'from reconcast.cli.main import main; raise SystemExit(main())' \
        study -m experiment=quick data.path=farm.csv split.end=2014-05-01 hierarchy=coarse \
        draws=50 'density=[garch,analogues]' converter=bins 'scheme=[ranked,schaake]' \
        'scorer=[crps,brier]' optimizer=compass reconciler=blend,cv seed=0,1 \
        "cache.path=cache/$1" "out=$1" "${@:2}"
}

sweep serial
sweep joblib hydra/launcher=joblib
sweep slurm hydra/launcher=submitit_slurm hydra.launcher.cpus_per_task=1

for job in 0 1 2 3; do
    grep -q ',brier,' serial/$job/scores.csv
    cmp serial/$job/scores.csv joblib/$job/scores.csv
    cmp serial/$job/scores.csv slurm/$job/scores.csv
done
slurm_has_completed_all() { [[ $(squeue --noheader --array --states COMPLETED | wc -l) == 4 ]]; }
await slurm_has_completed_all
echo "All 4 jobs have identical scores serially, under joblib and under SLURM."
