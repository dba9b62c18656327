#!/busybox sh
# The guest's first process. It makes two Soft-RoCE cards on the ends of a veth pair, and then runs
# each script of the shared folder /jobs whose name it reads from the console.
set -e
/busybox mkdir -p /usr /proc /sys /dev /tmp /jobs
for folder in bin sbin lib lib64; do /busybox ln -s "usr/$folder" "/$folder"; done
while read -r module; do /busybox insmod "/modules/$module"; done </modules/order
share() { /busybox mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$3" "$1" "$2"; }
share usr /usr ro,cache=loose
share jobs /jobs cache=none
/busybox mkdir -p /bun-lci/node_modules
share modules /bun-lci/node_modules ro,cache=loose
# Every look-up in a shared folder is a slow trip to the host, so the sources are copied in.
/busybox tar -xf /jobs/sources.tar -C /bun-lci
/busybox mount -t proc proc /proc
/busybox mount -t sysfs sysfs /sys
/busybox mount -t devtmpfs dev /dev
/busybox mkdir /dev/shm
/busybox mount -t tmpfs shm /dev/shm
/busybox hostname guest
export PATH=/bun-lci/node_modules/.bin:/usr/bin:/usr/sbin HOME=/tmp

# Both ends have local addresses, which Linux would neither send out nor accept by default.
echo 1 >/proc/sys/net/ipv4/conf/all/accept_local
echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
# Soft-RoCE answers a read in one burst. What Linux drops of that costs a retry, of which there are 7.
echo 65536 >/proc/sys/net/core/netdev_max_backlog
/usr/bin/ip link set lo up
/usr/bin/ip link add roce0 mtu 4200 type veth peer name roce1 mtu 4200
for card in 0 1; do
  /usr/bin/ip address add "192.0.2.$((card + 1))/24" dev "roce$card"
  /usr/bin/ip link set "roce$card" up
done
for card in 0 1; do rdma link add "rxe$card" type rxe netdev "roce$card"; done
ulimit -l unlimited
ulimit -n 4096

set +e
echo "guest: ready"
while read -r job; do
  (
    /usr/bin/bash "/jobs/$job" </dev/null >"/tmp/$job.stdout" 2>"/tmp/$job.stderr"
    code=$?
    mv "/tmp/$job.stdout" "/tmp/$job.stderr" /jobs
    echo "guest: $job ended with $code"
  ) &
done
