// lci run -n 3 examples/mailbox/halo.ts: heat spreads round a ring of ranks. One step goes wrong,
// and all go back to a checkpoint. Its halos are not saved or sent again: the mailboxes have them.
import * as lci from "bun-lci";
import * as mailbox from "bun-lci/mailbox";

const [FROM_LEFT, FROM_RIGHT] = [1, 2];
const [CELLS, STEPS, CHECKPOINT_EVERY, FAULTY_STEP] = [16, 20, 4, 10];

lci.g_runtime_init();
const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
const [left, right] = [(me + n - 1) % n, (me + 1) % n];
const windows = [
  mailbox.open_window_x(FROM_LEFT).history(CHECKPOINT_EVERY).senders([left])(),
  mailbox.open_window_x(FROM_RIGHT).history(CHECKPOINT_EVERY).senders([right])(),
];

const edge_of = ({ buffer }: mailbox.Completion) => (buffer as Float64Array)[0];

function exchange(cells: Float64Array): number[] {
  for (const window of windows) mailbox.post_buffer(window, new Float64Array(1));
  mailbox.put(right, FROM_LEFT, cells.subarray(-1));
  mailbox.put(left, FROM_RIGHT, cells.subarray(0, 1));
  return windows.map((window) => edge_of(mailbox.wait_buffer(window)));
}

function diffuse(cells: Float64Array, [before, after]: number[]): Float64Array {
  return cells.map(
    (heat, at) => ((cells[at - 1] ?? before) + 2 * heat + (cells[at + 1] ?? after)) / 4,
  );
}

function holds_everywhere(condition: boolean): boolean {
  const vote = Int32Array.of(Number(condition));
  lci.allreduce(vote, vote, "min");
  return vote[0] === 1;
}

const whole: Float64Array = Float64Array.from({ length: n * CELLS }, (_, at) => (at * 37) % 101);
let cells: Float64Array = whole.slice(me * CELLS, (me + 1) * CELLS);
let halos = exchange(cells);
let checkpoint = { step: 0, cells };
let is_fault_due = me === n - 1;

for (let step = 0; step < STEPS; ) {
  if (step % CHECKPOINT_EVERY === 0) checkpoint = { step, cells };
  cells = diffuse(cells, halos);
  if (step === FAULTY_STEP && is_fault_due) [cells[0], is_fault_due] = [Number.NaN, false];
  if (holds_everywhere(cells.every(Number.isFinite))) {
    halos = exchange(cells);
    step++;
  } else {
    if (me === 0) console.log(`step ${step} failed; back to step ${checkpoint.step}`);
    ({ step, cells } = checkpoint);
    // The next vote keeps anyone from sending until all have rewound.
    halos = windows.map((window) => edge_of(mailbox.rewind(window, step)));
  }
}

let expected = whole;
for (let step = 0; step < STEPS; step++)
  expected = diffuse(expected, [expected[expected.length - 1], expected[0]]);
if (!holds_everywhere(cells.every((heat, at) => heat === expected[me * CELLS + at])))
  throw new Error("the result differs from that of one process");
if (me === 0) console.log(`${STEPS} steps give the same result as one process`);
lci.g_runtime_fina();
