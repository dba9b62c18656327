#!/usr/bin/env sh
///bin/sh -c :; exec "$(command -v bun || command -v node || echo bun)" "$0" "$@"

// To a shell, the line above starts this file on Bun, or on Node where there is no Bun.
if (!process.versions.bun) await import("../node/register.js");
await import("../src/cli/main.ts");
