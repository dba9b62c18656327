// Algorithms for a team across hosts, in which one rank of each host talks to the other hosts.
import { type Hosts, NOWHERE, PIGGYBACK_BYTES, type Plan, type Span } from "../plan.ts";
import { binomial_broadcast } from "./moving.ts";
import { binomial_reduce, bruck_reduce } from "./reducing.ts";

const host_with = (hosts: Hosts, rank: number) => hosts.findIndex((ranks) => ranks.includes(rank));

/** `across` broadcasts among the leaders, from the one at this place. */
export function broadcast_by_host(
  plan: Plan,
  hosts: Hosts,
  data: Span,
  root: number,
  across: (root: number) => void,
): void {
  const home = host_with(hosts, root);
  if (data.size <= PIGGYBACK_BYTES) {
    plan.roll_call_by_host(hosts, {
      up: (member) => (member === root ? data : undefined),
      across: () => binomial_broadcast(plan, data, home),
      down: (member) => (member === root ? undefined : data),
    });
    return;
  }
  const leaders = hosts.map(([first], host) => (host === home ? root : first));
  plan.among(leaders, () => across(home));
  plan.wait();
  const host = host_with(hosts, plan.me);
  plan.among(hosts[host], () => binomial_broadcast(plan, data, hosts[host].indexOf(leaders[host])));
}

/** Operands keep their order only if each host has consecutive ranks. `across` reduces in place among the leaders. */
export function allreduce_by_host(
  plan: Plan,
  hosts: Hosts,
  input: Span,
  output: Span,
  across: () => void,
): void {
  const host = hosts[host_with(hosts, plan.me)];
  const is_leader = plan.me === host[0];
  if (Math.max(hosts.length >> 1, 1) * input.size <= PIGGYBACK_BYTES) {
    const [sum, incoming] = [plan.scratch(input.size), plan.scratch(input.size)];
    if (is_leader) plan.copy(sum, input);
    plan.roll_call_by_host(hosts, {
      up: () => (is_leader ? incoming : input),
      after_up: () => plan.combine(sum, sum, incoming),
      across: () => bruck_reduce(plan, sum, output),
      down: () => output,
    });
    return;
  }
  plan.among(host, () => binomial_reduce(plan, input, is_leader ? output : NOWHERE, 0));
  plan.wait();
  plan.among(
    hosts.map(([first]) => first),
    across,
  );
  plan.wait();
  plan.among(host, () => binomial_broadcast(plan, output, 0));
}
