#!/usr/bin/env bash
# coverage.sh [VITEST WORDS]: counts what the unit tests and the jobs' ranks run of the library.
# Both run on Node, which records the counts of every process and thread.
set -euo pipefail
cd "$(dirname "$0")/.."
export NODE_V8_COVERAGE="$PWD/build/coverage/counts"
rm -rf build/coverage
status=0
bash scripts/test.sh ranks_on_node --passWithNoTests "$@" || status=$?
node node_modules/vitest/vitest.mjs run --mode units_on_node --passWithNoTests "$@" || status=$?
env -u NODE_V8_COVERAGE node node_modules/c8/bin/c8.js report --merge-async \
  --temp-directory "$NODE_V8_COVERAGE" --reports-dir build/coverage \
  --reporter text --reporter html --reporter json \
  --include 'src/**' --include 'ffi/**' --exclude 'src/{cli,bench}/**' --exclude ffi/bun_adapter.ts
rm -rf "$NODE_V8_COVERAGE"
echo "Line by line: build/coverage/index.html"
exit $status
