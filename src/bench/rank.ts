// What each thread of `lci bench` runs. Rows are printed as they come, which shows its progress.
import * as lci from "../index.ts";
import { load_benchmark, type Row, type Settings } from "./benchmark.ts";

const LEAST_WIDTH = 9;

const [name, settings_text, format] = process.argv.slice(2);
let headed = "";

function cell(value: string | number): string {
  if (typeof value === "string" || Number.isInteger(value)) return String(value);
  return Math.abs(value) >= 1000 ? value.toFixed(0) : value.toPrecision(3);
}

function print(row: Row): void {
  const columns = Object.keys(row);
  const line = (cells: string[]) =>
    cells.map((text, at) => text.padStart(Math.max(columns[at].length, LEAST_WIDTH))).join("  ");
  if (headed !== line(columns)) console.log(line(columns));
  headed = line(columns);
  console.log(line(Object.values(row).map(cell)));
}

const benchmark = await load_benchmark(name);
lci.g_runtime_init();
const prints = lci.get_rank_me() === 0 && lci.get_thread_me() === 0;
for await (const row of benchmark.run(JSON.parse(settings_text) as Settings)) {
  if (prints && format === "json") console.log(JSON.stringify(row));
  else if (prints) print(row);
}
lci.g_runtime_fina();
