#!/usr/bin/env bash
# build.sh FOLDER: makes the guest's `kernel` and `initramfs` there, of Debian's packages. They are
# only unpacked, since installing a kernel would change how this machine boots.
set -euo pipefail
init=$(realpath "$(dirname "$0")/init.sh")
MODULES=(virtio_pci 9pnet_virtio 9p veth crc32_generic crc32c_generic rdma_rxe rdma_ucm ib_uverbs)
mkdir -p "$1"
cd "$1"

download() {
  local image
  image=$(apt-cache depends linux-image-amd64 | awk '/Depends/ { print $2; exit }')
  apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$image" busybox-static
}

unpack() {
  rm -rf packages root ./*.deb
  download || { apt-get update -qq && download; }
  for package in ./*.deb; do dpkg-deb -x "$package" packages; done
  [[ -d packages/lib ]] || ln -s usr/lib packages/lib
  local version
  version=$(ls packages/lib/modules)
  /sbin/depmod -b packages "$version"
  mkdir -p root/modules
  /sbin/modprobe -d packages -S "$version" --show-depends -a "${MODULES[@]}" |
    sed -n 's/^insmod \(.*\.ko[^ ]*\).*/\1/p' | awk '!seen[$0]++' |
    while read -r module; do
      cp "$module" root/modules
      basename "$module"
    done >root/modules/order
  cp "$(find packages -path '*/bin/busybox')" root
  mv packages/boot/vmlinuz-* kernel
  rm -rf packages ./*.deb
}

[[ -f kernel ]] || unpack
rm -rf root/etc
mkdir root/etc
cp -a /etc/{libibverbs.d,ld.so.cache,alternatives} root/etc
echo "127.0.0.1 localhost guest" >root/etc/hosts
install -m 755 "$init" root/init
(cd root && find . | ./busybox cpio -o -H newc 2>/dev/null) >initramfs
