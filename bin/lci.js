#!/usr/bin/env sh
///bin/sh -c :; while read -r k v; do [ "$k" = SigIgn: ] && export LCI_IGNORED_SIGNALS="$v"; done 2>/dev/null </proc/$$/status
///bin/sh -c :; exec "$(command -v bun || command -v node || echo bun)" "$0" "$@"

// To a shell, the lines above start this file on Bun, or on Node where there is no Bun. The first
// notes the signals that `nohup` has ignored, which Node would forget.
if (!process.versions.bun) await import("../node/register.js");
await import("../src/cli/main.ts");
