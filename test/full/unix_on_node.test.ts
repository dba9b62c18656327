import { describe, vi } from "vitest";
import { declare_unix_tests } from "../support/unix.ts";

vi.setConfig({ maxConcurrency: 2 });

describe.concurrent("on Node", () => declare_unix_tests("node"));
