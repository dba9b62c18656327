#!/usr/bin/env bash
# Builds test hosts on a private switch. It runs as the first process of namespaces of its own, so
# the hosts' names meet nobody else's, and all of it is gone when it ends.
#   hosts.sh ranks HOSTS RANKS_PER_HOST COMMAND...   starts the command as each rank
#   hosts.sh switch HOSTS COMMAND...                 starts it once, with hosts to enter
#   hosts.sh enter HOST COMMAND...                   runs it on a host
#   hosts.sh start FIRST COUNT COMMAND...            starts it with each RANK, right here
set -eu
mode=$1

# Ends with the code of the first job that failed.
wait_for_all() {
  local code=0 status
  for job in "$@"; do
    status=0
    wait "$job" 2>/dev/null || status=$?
    ((code)) || code=$status
  done
  exit $code
}

report_strays() {
  for ((try = 0; try < 100; try++)); do
    pgrep --runstates DRST --list-full . >/run/processes
    grep -qvE '^1 |^[0-9]+ pgrep' /run/processes || return 0
    sleep 0.1
  done
  echo "left behind: $(</run/processes)" >&2
  exit 99
}

build() {
  mount -t tmpfs none /run
  ip link set lo up
  ip link add switch up type bridge
  for ((host = 0; host < $1; host++)); do
    ip netns add host$host
    ip link add port$host up master switch type veth peer name lan netns host$host
    ip -n host$host -batch - <<<"link set lo up
      link set lan addrgenmode none
      address add 10.77.0.$((host + 1))/24 dev lan
      link set lan up"
  done
  # UCX passes over an interface whose carrier the kernel has not yet noted.
  for ((host = 0; host < $1; host++)); do
    until [[ $(ip -n host$host link show lan) == *"state UP"* ]]; do sleep 0.02; done
  done
}

jobs=()
case $mode in
ranks)
  build "$2"
  export WORLD_SIZE=$(($2 * $3))
  for ((host = 0; host < $2; host++)); do
    bash "$0" enter $host bash "$0" start $((host * $3)) "${@:3}" &
    jobs+=($!)
  done
  wait_for_all "${jobs[@]}"
  ;;
switch)
  build "$2"
  # Launchers name their files after process ids, which repeat from one switch to the next.
  TMPDIR=/run "${@:3}" &
  trap report_strays EXIT
  wait_for_all $!
  ;;
enter)
  exec ip netns exec "host$2" unshare --ipc --uts --mount --pid --fork --mount-proc \
    bash "$0" boot "${@:3}"
  ;;
boot)
  mount -t tmpfs none /dev/shm
  # All hosts have one name, which must not make them one host.
  echo node >/proc/sys/kernel/hostname
  "${@:2}" &
  wait_for_all $!
  ;;
start)
  for ((rank = $2; rank < $2 + $3; rank++)); do
    RANK=$rank "${@:4}" &
    jobs+=($!)
  done
  wait_for_all "${jobs[@]}"
  ;;
esac
