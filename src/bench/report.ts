// Prints the rows of a benchmark as they come, which shows its progress.

import type { Benchmark, Row } from "./benchmark.ts";
import { table } from "./table.ts";

const LEAST_WIDTH = 9;

function cell(value: string | number): string {
  if (typeof value === "string" || Number.isInteger(value)) return String(value);
  return Math.abs(value) >= 1000 ? value.toFixed(0) : value.toPrecision(3);
}

export class Report {
  readonly #as_json: boolean;
  readonly #printed = new Set<string>();
  #heading = "";

  constructor(as_json: boolean) {
    this.#as_json = as_json;
  }

  add(row: Row): void {
    if (this.#as_json) {
      console.log(JSON.stringify(row));
      return;
    }
    const columns = Object.keys(row);
    const widths = columns.map(({ length }) => Math.max(length, LEAST_WIDTH));
    const [heading, line] = table([columns, Object.values(row).map(cell)], "right", widths);
    if (this.#heading !== heading) console.log(heading);
    this.#heading = heading;
    console.log(line);
    for (const column of columns) this.#printed.add(column);
  }

  /** Says what the columns of a table mean. */
  end({ columns }: Benchmark): void {
    const printed = [...this.#printed];
    const lines = printed
      .filter((name) => name in columns)
      .map((name) => `${name}: ${columns[name]}`);
    if (printed.some((name) => name.endsWith("_sd")))
      lines.push("Each figure is the mean of the repeats, and its _sd their standard deviation.");
    if (lines.length > 0) console.log(`\n${lines.join("\n")}`);
  }
}
