#!/usr/bin/env bash
# Starts a one-node Slurm, then runs a command. It is the first process of namespaces of its own
# (see `isolated` in hosts.ts), so the daemons see no other network and end with it.
set -eu
ip link set lo up
# AI_ADDRCONFIG resolves nothing on a host whose only address is 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs none /run
mkdir /run/state /run/spool
export SLURM_CONF=/run/slurm.conf
cat >$SLURM_CONF <<END
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
TmpFS=/run
MailProg=/bin/true
ReturnToService=2
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=16
PartitionName=all Nodes=node Default=YES
END
slurmctld -D >/run/daemons.log 2>&1 &
slurmd -D -N node >>/run/daemons.log 2>&1 &
for ((try = 0; try < 200; try++)); do
  if [[ $(sinfo -h -o %t 2>/dev/null) == idle ]]; then
    "$@"
    exit
  fi
  sleep 0.1
done
cat /run/daemons.log >&2
exit 1
