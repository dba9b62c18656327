// A two-way, reliable path between two threads of the job.
import * as lci from "../index.ts";
import type { Steps } from "../layer/steps.ts";
import { Notifier } from "../layer/waiter.ts";
import { type Hint, peers_for } from "./control.ts";
import { is_shareable, memory_device, socket_device } from "./devices.ts";
import { Inbox } from "./inbox.ts";
import { buffer_mismatch, mismatch, parse_interconnect } from "./interconnect.ts";
import { origin_of } from "./named_memory.ts";
import { type Connection, Outbox, type Target } from "./outbox.ts";
import { type Identity, identity_of, is_taken, Pairing, type Partner } from "./pairing.ts";
import { Path, type Plan } from "./path.ts";
import { SendWindow } from "./send_window.ts";

/** What an end tells the other when they meet. */
interface EndDescription {
  interconnect: string;
  sends: number;
  targets: Target[];
  wants_announcements: boolean;
}

export class ConnectedPath extends Path {
  readonly _notifier = new Notifier();
  readonly #is_pointer: boolean;
  readonly #identity: Identity;
  readonly #hint: Hint;
  readonly #outboxes: Outbox[] = [];
  readonly #regions: lci.MemoryRegion[] = [];
  #pairing: Pairing | undefined;
  /** Of the latest send. */
  #latest: Outbox | undefined;

  constructor(plan: Plan, hint: Hint, key?: string) {
    super(plan);
    const { link, endpoint } = plan;
    this.#is_pointer = link.medium === "pointer";
    this.#identity = identity_of(link, endpoint, key);
    this.#hint = link.is_local ? { ...hint, rank: lci.get_rank_me() } : hint;
  }

  *_open(plan: Plan): Steps<boolean> {
    if (is_taken(this.#identity, this.#hint))
      throw this._refusal("this end exists already; choose another -ID");
    const device = plan.link.medium === "socket" ? socket_device() : memory_device();
    if (!this.#is_pointer) this._add_buffers(this.send_buffers, plan.send_buffers);
    this._add_buffers(this.recv_buffers, plan.recv_buffers);
    const description: EndDescription = {
      interconnect: this.interconnect,
      sends: plan.send_buffers.length,
      targets: plan.recv_buffers.map((given, index) =>
        this.#offer(index, device, typeof given !== "number"),
      ),
      wants_announcements: this._settings.recv_finish_timeout < Infinity,
    };
    const pairing = new Pairing(this.#identity, this.#hint, device, description, this.#on_change);
    this.#pairing = pairing;
    pairing.begin();
    const is_settled = () =>
      (pairing.partner !== undefined && !pairing.is_confirming) || this._error !== undefined;
    const pause = this._pause(is_settled, this._settings.create_timeout);
    const in_time = yield { ...pause, rank: this.#hint.rank, peers: () => peers_for(this.#hint) };
    if (pairing.partner !== undefined) this.#connect(plan, pairing.partner, device);
    return in_time === true;
  }

  #register(bytes: Uint8Array, device: lci.Device): lci.MemoryRegion {
    const region = lci.register_memory_x(bytes).device(device)();
    this.#regions.push(region);
    return region;
  }

  #offer(index: number, device: lci.Device, is_users: boolean): Target {
    const bytes = this.recv_buffers[index];
    const origin = this.#is_pointer ? origin_of(bytes) : undefined;
    const rmr = origin?.rmr ?? lci.get_rmr(this.#register(bytes, device));
    if (this.#is_pointer && is_users && !origin && bytes.length > 0 && !is_shareable(bytes))
      throw this._refusal(`receive buffer ${index} cannot be shared; take it from alloc_memory`);
    const inbox = new Inbox(this, bytes.length);
    this._inboxes.push(inbox);
    return { slot: inbox.slot, size: bytes.length, rmr: rmr.pack(), start: origin?.start ?? 0 };
  }

  #connect(plan: Plan, partner: Partner, device: lci.Device): void {
    const { interconnect, sends, targets, wants_announcements } =
      partner.description as EndDescription;
    this._peer = partner;
    this._capacities = targets.map(({ size }) => size);
    const their_link = parse_interconnect(interconnect, (problem) => this._refusal(problem));
    const problem =
      mismatch(plan.link, their_link) ??
      buffer_mismatch(
        [plan.send_buffers.length, this.recv_buffers.length],
        [sends, targets.length],
      );
    if (problem !== undefined) throw this._refusal(problem);
    const route = lci
      .get_route_x(partner.rank)
      .remote_thread(partner.thread)
      .remote_device(partner.uid)
      .device(device)();
    if (plan.link.medium !== "socket" && route !== "shm")
      throw this._refusal("the other end is on another host; use Socket");
    const connection: Connection = {
      partner,
      device,
      is_pointer: this.#is_pointer,
      announce_above: wants_announcements ? lci.get_max_bcopy_size() : Infinity,
      window:
        route === "shm" && !this.#is_pointer && this._settings.send_start_timeout < Infinity
          ? new SendWindow(partner, device)
          : undefined,
      on_sent: (error) => {
        this._has_lost_a_send ||= error !== undefined;
        this.#on_change(error?.code, error?.problem);
      },
    };
    for (const [index, target] of targets.entries()) {
      if (this.#is_pointer) this.#share(target, plan.send_buffers[index] as number, device);
      const bytes = this.send_buffers[index];
      const mr = route === "shm" ? undefined : this.#register(bytes, device);
      this.#outboxes.push(new Outbox(connection, target, bytes, mr));
    }
    this._route = route;
  }

  /** Makes the other end's receive buffer this one's next send buffer. */
  #share({ rmr, start, size }: Target, wanted: number, device: lci.Device): void {
    const length = Math.min(size, wanted);
    const region = length > 0 ? lci.map_rmr_x(lci.unpack_rmr(rmr)).device(device)() : undefined;
    if (region === null) throw this._refusal("the other end's memory cannot be mapped");
    const buffer = region ? this._own(region).subarray(start, start + length) : 0;
    this._add_buffers(this.send_buffers, [buffer]);
  }

  readonly #on_change = (code?: lci.LciErrorCode, problem?: string): void => {
    if (code !== undefined) this._break(code, `${problem}; destroy the path`);
    else if (this._error !== undefined) this._close();
    this._notifier.notify();
  };

  override _break(code: lci.LciErrorCode, problem: string): void {
    super._break(code, problem);
    if (!this._freed || code !== "LCI_CANCELLED") this._close();
  }

  _misplacement(_size: number, from: number, to: number): string | undefined {
    if (from === to || !this.#is_pointer) return undefined;
    return `the ends share one buffer, so the offsets ${from} and ${to} must be equal`;
  }

  _start_send(index: number, size: number, from: number, to: number): boolean {
    const outbox = this.#outboxes[index];
    // A put's signal can be overtaken, and a path's messages keep their order across its buffers.
    if (this.#latest?.is_sending) outbox.follow(this.#latest, size, from, to);
    else if (!outbox.start(size, from, to)) return false;
    this.#latest = outbox;
    return true;
  }

  _is_sending(index: number): boolean {
    return this.#outboxes[index].is_sending;
  }

  /** Memory stays until both ends have closed, as a put may land in it until then. */
  _close(): void {
    const is_quiet = !this.#outboxes.some(({ is_sending }) => is_sending);
    const is_finalising = this.#pairing?.is_finalising;
    const fate = this._freed ? "was destroyed" : is_finalising ? "is finalising" : "has failed";
    const reason = `the other end ${fate}`;
    const is_echo = this.#pairing?.has_partner_left && !this._freed && !is_finalising;
    // The other end's `path_destroy` waits for this one's, and not for a reflex.
    if (!is_echo) this.#pairing?.leave(reason, is_quiet);
    if (!this._freed || !this._is_closed(true)) return;
    this.#pairing?.end();
    for (const region of this.#regions.splice(0)) region[Symbol.dispose]();
    this._free_buffers();
  }

  _is_closed(with_peer: boolean): boolean {
    const { has_sent_close = true, has_partner_left = true } = this.#pairing ?? {};
    return has_sent_close && (has_partner_left || !with_peer);
  }
}
