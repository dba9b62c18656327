#!/usr/bin/env bash
# Installs what the checks need, then runs them all.
set -euo pipefail
cd "$(dirname "$0")/.."

missing=()
for package in $(sed "s/#.*//" test/packages/*.txt | sort -u); do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
if ((${#missing[@]})); then
  if ((EUID == 0)) && command -v apt-get >/dev/null; then
    echo "Installing the Debian packages that the tests need: ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}"
  else
    echo "Missing Debian packages: ${missing[*]}. The checks that need them are skipped."
  fi
fi

npm install --no-audit --no-fund
export PATH="$PWD/node_modules/.bin:$PATH"

available() {
  [[ -n ${CI:-} ]] || "${@:2}" >/dev/null 2>&1 || { echo "Skipped: $1" && false; }
}
strict_c() {
  "${CC:-cc}" -O2 -std=gnu11 -D_GNU_SOURCE -Wall -Wextra -Werror -fPIC -shared -o /dev/null "$@"
}

biome ci --error-on-warnings .
tsc
bun scripts/reference.ts --check
tsd --typings src/index.ts --files 'test/types/*.test-d.ts'
if available "C formatting" command -v clang-format; then
  find c test bench -name '*.[ch]' -exec clang-format --dry-run --Werror {} +
fi
strict_c c/base/*.c
if available "UCX warnings" pkg-config --exists ucx; then strict_c c/ucx/*.c; fi
if available "libfabric warnings" pkg-config --exists libfabric; then strict_c c/ofi/*.c; fi
if available "PMIx warnings" pkg-config --exists pmix; then
  strict_c c/pmix/*.c $(pkg-config --cflags pmix)
fi
bun --bun vitest run --reporter=verbose
