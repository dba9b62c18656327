// What works here, but is known to end badly or to be slower than it could.
import type { BackendReport } from "./backends.ts";

interface Findings {
  versions: { ucx: string | null; libfabric: string | null };
  /** The RDMA cards of this host. */
  cards: string[];
  /** The backend and interface that the attributes choose, tried as between hosts. */
  chosen: BackendReport | undefined;
}

const SOFTWARE_ROUTE = /^(shm|ucx:(shm|tcp)|ofi:(shm|tcp|net|udp|sockets))$/i;

function is_before(version: string | null, first_good: string): boolean {
  return version !== null && version.localeCompare(first_good, "en", { numeric: true }) < 0;
}

function version_warnings({ versions: { ucx, libfabric } }: Findings): string[] {
  const warnings = [];
  if (is_before(ucx, "1.14.1"))
    warnings.push(
      `UCX ${ucx} can abort a rank whose peer dies during first contact over RDMA. The backend ` +
        "avoids the known ways, and leaks a worker for it; use UCX 1.14.1 or later",
    );
  if (is_before(libfabric, "1.18"))
    warnings.push(
      `On ofi:shm, libfabric ${libfabric} can hang the peers of a rank that is killed or stopped ` +
        "while it holds a lock; use the backend shm, or libfabric 1.18 or later",
    );
  return warnings;
}

function card_warnings({ cards, chosen }: Findings): string[] {
  if (cards.length === 0 || chosen === undefined) return [];
  if (chosen.works && !SOFTWARE_ROUTE.test(chosen.route ?? "")) return [];
  const outcome = chosen.works ? `takes the route ${chosen.route}` : `fails (${chosen.reason})`;
  return [
    `This host has RDMA (${cards.join(", ")}), but between hosts the backend ${chosen.backend} ` +
      `${outcome}; set LCI_ATTR_DEVICE_NAME to a card's interface, and LCI_ATTR_BACKEND to one that uses it`,
  ];
}

export function warnings_of(findings: Findings): string[] {
  return [...version_warnings(findings), ...card_warnings(findings)];
}
