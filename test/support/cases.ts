// The named cases of a rank program. `expect_cases` in job.ts reads what is printed here.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";

/** LCI_TEST_CASES has names, or parts of names, with "|" between them. */
function selected_names(cases) {
  const known = Object.keys(cases);
  const wanted = (process.env.LCI_TEST_CASES ?? "").split("|").flatMap((text) => {
    const names = known.includes(text) ? [text] : known.filter((name) => name.includes(text));
    assert.ok(names.length > 0, `there is no case "${text}"; choose from\n  ${known.join("\n  ")}`);
    return names;
  });
  return known.filter((name) => wanted.includes(name));
}

/** LCI_TEST_RUNTIMES is what a job gave as `--runtime`. */
export function assert_runtime() {
  const runtimes = process.env.LCI_TEST_RUNTIMES?.split(",");
  const own = process.versions.bun ? "bun" : "node";
  if (runtimes) assert.equal(own, runtimes[lci.get_rank_me() % runtimes.length]);
}

/** "ucx:tcp/2" is a job of two ranks to a host, with that route between hosts. */
function assert_route(expected, { me, next }) {
  const [route, per_host] = expected.split("/");
  const host_of = (rank) => Math.floor(rank / Number(per_host));
  assert.equal(lci.get_route(next), host_of(me) === host_of(next) ? "shm" : route);
}

/** Runs cases in order, on threads that have initialised. `run_one` gets each one's function. */
export async function each_case(cases, run_one = (body) => body()) {
  const prints = lci.get_rank_me() === 0 && lci.get_thread_me() === 0;
  // The second barrier keeps a failure in the next case from ending the job before the line is out.
  const announce = (line) => {
    lci.barrier();
    if (prints) console.log(line);
    lci.barrier();
  };
  const names = selected_names(cases);
  announce(`cases ${names.join("|")}`);
  for (const name of names) {
    await run_one(cases[name]);
    announce(`ok ${name}`);
  }
}

/**
 * A whole rank program: initialises, runs the cases with the rank's place in a ring, and finalises.
 * The program's first argument, if it has one, is the route that the job must use.
 */
export async function run_cases(cases, run_one = (body, ring) => body(ring)) {
  lci.g_runtime_init();
  const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
  const ring = { me, n, next: (me + 1) % n, prev: (me + n - 1) % n };
  const prints = me === 0 && lci.get_thread_me() === 0;
  assert_runtime();
  if (process.argv[2]) assert_route(process.argv[2], ring);
  await each_case(cases, (body) => run_one(body, ring));
  lci.g_runtime_fina();
  if (prints) console.log("finalised");
}
