# Start a Slurm of one node in the current folder, and run the command given.
set -eu
ip link set lo up
mkdir -m 755 slurm && chmod 755 .
here=$PWD/slurm
node=$(hostname -s)
mungekey --keyfile "$here/munge.key"
munged --force --key-file "$here/munge.key" --socket "$here/munge" --pid-file "$here/munge.pid" \
    --log-file "$here/munge.log" --seed-file "$here/munge.seed"
export SLURM_CONF=$here/slurm.conf
cat > "$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
AuthInfo=socket=$here/munge
StateSaveLocation=$here
SlurmdSpoolDir=$here
SlurmctldPidFile=$here/slurmctld.pid
SlurmdPidFile=$here/slurmd.pid
SlurmctldLogFile=$here/slurmctld.log
SlurmdLogFile=$here/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=ALL Default=YES
END
ip address add 127.0.0.2/8 dev lo  # the resolver wants an address besides 127.0.0.1
slurmctld
slurmd
"$@" || { tail slurm/*.log slurm-logs/*; exit 1; }
