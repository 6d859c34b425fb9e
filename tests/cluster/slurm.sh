#!/usr/bin/env bash
# A one-node Slurm cluster on loopback, with all its state in one folder. Run it as root:
#   tests/cluster/slurm.sh start DIR
#   SLURM_CONF=DIR/slurm.conf GPUSEQ_TEST_SLURM=1 make test
#   tests/cluster/slurm.sh stop DIR
set -euo pipefail
action=${1:?start or stop}
mkdir -p "${2:?a folder for the cluster}"
dir=$(realpath "$2")
export SLURM_CONF=$dir/slurm.conf PATH=$PATH:/usr/sbin

if [ "$action" = stop ]; then
  timeout 10 scancel --partition=main 2>/dev/null || true
  for daemon in slurmd slurmctld munged; do
    [ -f "$dir/$daemon.pid" ] || continue
    pid=$(cat "$dir/$daemon.pid")
    kill "$pid" 2>/dev/null || continue
    for _ in $(seq 50); do [ -e "$dir/$daemon.pid" ] && kill -0 "$pid" 2>/dev/null && sleep 0.1; done || true
  done
  exit 0
fi

read -r control_port node_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')
chmod 755 "$dir"
mkdir -p "$dir/state" "$dir/spool"
(umask 077 && head -c 1024 /dev/urandom >"$dir/munge.key")
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$control_port
SlurmdPort=$node_port
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket,cred_expire=5
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000 State=UNKNOWN
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" --pid-file="$dir/munged.pid" \
  --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
slurmctld
slurmd -N localhost
for _ in $(seq 60); do
  [ "$(timeout 5 sinfo --noheader --format=%T 2>/dev/null)" = idle ] && exit 0
  sleep 0.5
done
echo "Slurm did not come up:" >&2
tail -n 20 "$dir"/*.log >&2
exit 1
