// Prints the rows of a benchmark as they come, which shows its progress.
import type { Benchmark, Row } from "./benchmark.ts";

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
    const line = (cells: string[]) =>
      cells.map((text, at) => text.padStart(Math.max(columns[at].length, LEAST_WIDTH))).join("  ");
    if (this.#heading !== line(columns)) console.log(line(columns));
    this.#heading = line(columns);
    console.log(line(Object.values(row).map(cell)));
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
