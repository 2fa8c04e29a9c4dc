#!/bin/bash
# Run a command beside a real one-node Slurm:  tests/helpers/slurm.sh sinfo
#
# It needs root and Debian's packages: apt-get install slurmctld slurmd slurm-client munge iproute2
# Slurm listens on every address, so it gets a network of its own that has only loopback. It also gets its own
# process tree, which ends with the command. A job in the partition "urgent" pre-empts those in "normal".
set -euo pipefail

if [[ -z "${MTT_SLURM_FOLDER:-}" ]]; then
    folder=$(mktemp -d)
    MTT_SLURM_FOLDER=$folder unshare --net --uts --pid --mount-proc --kill-child "$0" "$@" <&0 &
    # unshare ignores gentler signals, and takes all the daemons with it.
    trap 'kill -KILL $(jobs -pr) 2> /dev/null || true; rm -rf "$folder"' EXIT
    wait $!
    exit
fi

folder=$MTT_SLURM_FOLDER
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the resolver tells Slurm that there is no IPv4
hostname localhost
chmod 755 "$folder"
mkdir "$folder/state" "$folder/spool"
mungekey --create --keyfile "$folder/munge.key"
munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" --pid-file "$folder/munge.pid" \
    --log-file "$folder/munge.log" --seed-file "$folder/munge.seed"

export SLURM_CONF=$folder/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=mtt
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$folder/munge.socket,cred_expire=10  # a requeued job waits this long
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=normal Nodes=localhost Default=YES PriorityTier=1
PartitionName=urgent Nodes=localhost PriorityTier=2 PreemptMode=OFF
CONF
slurmctld -D > "$folder/slurmctld.out" 2>&1 &
controller=$!
slurmd -D -N localhost > "$folder/slurmd.out" 2>&1 &
node=$!

while ((SECONDS < 60)) && [[ -d /proc/$controller && -d /proc/$node ]]; do
    if [[ "$(timeout 5 sinfo --noheader --partition normal --format %t 2> /dev/null)" == idle ]]; then
        "$@"
        exit
    fi
    sleep 0.5
done
echo "Slurm did not start:" >&2
tail "$folder"/slurm*.out >&2
exit 1
