#!/bin/bash
# Runs a command beside a one-node SLURM cluster on loopback, and stops the cluster afterwards.
# Needs root, and Debian's slurm-wlm and munge:  tests/slurm/cluster.sh python -m pytest -m slurm
set -euo pipefail
state=$(mktemp -d)
chmod 755 "$state"
daemons=()
trap 'kill "${daemons[@]}"; wait; rm -rf "$state"' EXIT

export SLURM_CONF=$state/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket,cred_expire=5
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
JobRequeue=0
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=main Nodes=node Default=YES State=UP
CONF

head -c 128 /dev/urandom > "$state/munge.key"
chmod 600 "$state/munge.key"
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" 2> "$state/munge.log" &
daemons+=($!)
sleep 1
slurmctld -D 2> "$state/slurmctld.log" &
daemons+=($!)
slurmd -D -N node 2> "$state/slurmd.log" &
daemons+=($!)

for _ in $(seq 30); do
    if [[ $(sinfo --noheader --format=%T 2> /dev/null) == idle ]]; then
        "$@"
        exit
    fi
    sleep 1
done
tail "$state"/*.log
echo "SLURM did not start." >&2
exit 1
