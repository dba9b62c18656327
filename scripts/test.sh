#!/usr/bin/env bash
# test.sh quick|main|full|rdma [VITEST WORDS]: installs what a tier needs, then runs it.
# With more words it runs only the tests that they select. docs/testing.md describes the tiers.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PWD/node_modules/.bin:$PATH"
tier=$1
shift

install_debian_packages() {
  local missing=() package
  for package in $(sed "s/#.*//" "$@" | sort -u); do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID == 0)) && command -v apt-get >/dev/null; then
    echo "Installing the Debian packages that the tests need: ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq ${APT_FLAG:-} "${missing[@]}"
  else
    echo "Missing Debian packages: ${missing[*]}. The checks that need them are skipped."
  fi
}

install_npm_packages() {
  [[ node_modules/.package-lock.json -nt package-lock.json ]] || npm install --no-audit --no-fund
}

# A check that fails does not keep the others from running.
failed=()
check() {
  "${@:2}" || failed+=("$1")
}

report_failures() {
  ((${#failed[@]})) || return 0
  printf 'Failed: %s\n' "${failed[@]}" >&2
  return 1
}

available() {
  [[ -n ${CI:-} ]] || "${@:2}" >/dev/null 2>&1 || { echo "Skipped: $1" && false; }
}

# check_c FOLDER [LIBRARY]
check_c() {
  local flags=()
  if (($# > 1)); then
    available "C warnings of $1" pkg-config --exists "$2" || return 0
    read -ra flags < <(pkg-config --cflags "$2") || true
  fi
  check "C warnings of $1" "${CC:-cc}" -O2 -std=gnu11 -D_GNU_SOURCE -Wall -Wextra -Werror -fPIC \
    -shared -o /dev/null "$1"/*.c "${flags[@]}"
}

quick_checks() {
  check lint biome ci --error-on-warnings .
  check types tsc --incremental --tsBuildInfoFile build/cache/types.json
}

main_checks() {
  quick_checks
  check reference bun scripts/reference.ts --check
  check "type tests" tsd --typings src/index.ts --files 'test/types/*.test-d.ts'
  check_c c/base
  check_c c/ucx ucx
  check_c c/ofi libfabric
}

full_checks() {
  check_c c/pmix pmix
  available "C formatting" command -v clang-format || return 0
  check "C formatting" find c test bench -name '*.[ch]' -exec clang-format --dry-run --Werror {} +
}

case $tier in
main | ranks_on_node | rdma) install_debian_packages test/packages.txt ;;
full) install_debian_packages test/packages.txt test/full/packages.txt ;;
esac
# qemu recommends a desktop.
case $tier in
full | rdma) APT_FLAG=--no-install-recommends install_debian_packages test/rdma/packages.txt ;;
esac
install_npm_packages
if (($# == 0)) && [[ $tier == quick || $tier == main || $tier == full ]]; then
  [[ $tier == quick ]] || rm -rf build/cache
  # Each of these uses one core, so they run beside the tests.
  exec {checks}< <(exec 2>&1; "${tier}_checks"; report_failures)
  checks_pid=$!
fi
check tests bun --bun vitest run --mode "$tier" --reporter=verbose "$@"
if [[ -n ${checks_pid:-} ]]; then
  cat <&"$checks"
  check "other checks" wait "$checks_pid"
fi
report_failures
