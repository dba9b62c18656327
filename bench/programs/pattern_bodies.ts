// What programs do with messages. Tags and buffers change, and what arrives is checked.
import * as lci from "../../src/index.ts";

lci.g_runtime_init();

const WINDOW = 64;
const [ANSWER, SENT, SYNC] = [2 ** 30, 2 ** 30 + 1, 2 ** 30 + 2];
const NOTHING = new Uint8Array(0);
const by_threads = lci.get_rank_n() === 1;
const me = lci.get_rank_me();
const peer = by_threads ? me : 1 - me;
const partner = 1 - lci.get_thread_me();
export const leads = me + lci.get_thread_me() === 0;

// A message to another thread of the rank must name it.
const send_x = by_threads
  ? (rank, buffer) => lci.post_send_x(rank, buffer).remote_thread(partner)
  : lci.post_send_x;
const am_x = by_threads
  ? (rank, buffer, id) => lci.post_am_x(rank, buffer, id).remote_thread(partner)
  : lci.post_am_x;
const send = by_threads ? (rank, buffer, tag) => send_x(rank, buffer).tag(tag)() : lci.post_send;
const cq = lci.alloc_cq();

export function synchronise() {
  send(peer, NOTHING, SYNC);
  lci.post_recv(peer, NOTHING, SYNC);
}

function check(actual, expected) {
  if (actual !== expected) throw new Error(`got ${actual} in place of ${expected}`);
}

/** Waits for so many statuses. */
function drain(count) {
  for (let left = count; left > 0; ) {
    const status = lci.cq_pop(cq);
    if (status.is_retry()) lci.progress();
    else if (status.is_error()) throw status.error;
    else left--;
  }
}

const arrays = (count, size, Type = Uint8Array) =>
  Array.from({ length: count }, () => new Type(size / Type.BYTES_PER_ELEMENT).fill(1));

const round_trips = (round) => ({ legs: 2, round });

/** The sender posts a window, the receiver takes it, and an empty message answers. */
function windows(buffers, give, take) {
  return {
    legs: WINDOW,
    round(from, to) {
      for (let round = from; round < to; round++) {
        const first = (round & 1023) * WINDOW;
        const last = buffers[WINDOW - 1];
        if (leads) {
          last[0] = round & 127;
          give(first);
          lci.post_recv(peer, NOTHING, ANSWER);
        } else {
          check((take(first) ?? last)[0], round & 127);
          send(peer, NOTHING, ANSWER);
        }
      }
    },
  };
}

const fresh_sends = (buffers) => (first) => {
  let pending = 0;
  for (let index = 0; index < WINDOW; index++)
    if (
      send_x(peer, buffers[index])
        .tag(first + index)
        .comp(cq)
        .allow_retry(false)()
        .is_posted()
    )
      pending++;
  drain(pending);
};

/** Posts a window of receives into `comp`, and gives how many are under way. */
function fresh_receives(buffers, first, comp, stride = 1) {
  let pending = 0;
  for (let step = 0; step < WINDOW; step++) {
    const index = (step * stride) % WINDOW;
    if (
      lci
        .post_recv_x(peer, buffers[index])
        .tag(first + index)
        .comp(comp)()
        .is_posted()
    )
      pending++;
  }
  return pending;
}

function fresh_windows(buffers, stride) {
  return windows(buffers, fresh_sends(buffers), (first) =>
    drain(fresh_receives(buffers, first, cq, stride)),
  );
}

/** Windows in which `tune` sets one more option on both sides. */
function tuned_windows(size, tune) {
  const buffers = arrays(WINDOW, size);
  const side = (make) => (first) => {
    let pending = 0;
    for (let index = 0; index < WINDOW; index++)
      if (
        tune(
          make(peer, buffers[index])
            .tag(first + index)
            .comp(cq)
            .allow_retry(false),
          index,
        )().is_posted()
      )
        pending++;
    drain(pending);
  };
  return windows(buffers, side(send_x), side(lci.post_recv_x));
}

/** Windows whose receives signal `comp`, until `has_had(count)`. */
function windows_into(size, comp, has_had) {
  const buffers = arrays(WINDOW, size);
  return windows(buffers, fresh_sends(buffers), (first) => {
    const pending = fresh_receives(buffers, first, comp);
    while (!has_had(pending)) lci.progress();
  });
}

/** A column of a square grid of doubles goes to and fro, another one each round. */
function columns(size, give, take) {
  const rows = size / 8;
  const grid = new Float64Array(rows * rows);
  return round_trips((from, to) => {
    for (let tag = from; tag < to; tag++) {
      const column = (tag * 9) % rows;
      if (leads) grid[column] = tag;
      if (leads) give(grid, column, tag);
      take(grid, column, tag);
      if (!leads) give(grid, column, tag);
      check(grid[column], tag);
    }
  });
}

export const PATTERNS = {
  column(size) {
    const layout = { count: size / 8, size: 8, stride: size };
    const side = (make) => (grid, column, tag) =>
      make(peer, grid)
        .tag(tag)
        .offset(8 * column)
        .strided(layout)();
    return columns(size, side(send_x), side(lci.post_recv_x));
  },
  column_by_hand(size) {
    const packed = new Float64Array(size / 8);
    const rows = packed.length;
    function give(grid, column, tag) {
      for (let row = 0; row < rows; row++) packed[row] = grid[row * rows + column];
      send(peer, packed, tag);
    }
    function take(grid, column, tag) {
      lci.post_recv(peer, packed, tag);
      for (let row = 0; row < rows; row++) grid[row * rows + column] = packed[row];
    }
    return columns(size, give, take);
  },
  plain(size) {
    const [outbox, inbox] = arrays(2, size);
    return round_trips((from, to) => {
      for (let tag = from; tag < to; tag++) {
        outbox[size - 1] = tag;
        if (leads) send(peer, outbox, tag);
        lci.post_recv(peer, inbox, tag);
        if (!leads) send(peer, outbox, tag);
        check(inbox[size - 1], tag & 255);
      }
    });
  },
  fresh(size) {
    const [outbox, inbox] = arrays(2, size);
    const give = (tag) => {
      let answer = send_x(peer, outbox).tag(tag).comp(cq)();
      if (answer.is_retry()) answer = send(peer, outbox, tag);
      if (answer.is_posted()) drain(1);
    };
    return round_trips((from, to) => {
      for (let tag = from; tag < to; tag++) {
        outbox[size - 1] = tag;
        if (leads) give(tag);
        if (lci.post_recv_x(peer, inbox).tag(tag).comp(cq)().is_posted()) drain(1);
        if (!leads) give(tag);
        check(inbox[size - 1], tag & 255);
      }
    });
  },
  wildcard(size) {
    const [outbox, inbox] = arrays(2, size);
    return round_trips((from, to) => {
      for (let tag = from; tag < to; tag++) {
        if (leads) send(peer, outbox, tag);
        const status = lci.post_recv(lci.ANY_SOURCE, inbox, lci.ANY_TAG);
        if (!leads) send(peer, outbox, tag);
        check(status.tag, tag);
      }
    });
  },
  exchange(size) {
    const [outbox, inbox] = arrays(2, size);
    return {
      legs: 1,
      round(from, to) {
        for (let tag = from; tag < to; tag++) {
          outbox[size - 1] = tag;
          const answer = lci.post_recv(peer, inbox, tag, cq);
          send(peer, outbox, tag);
          if (answer.is_posted()) drain(1);
          check(inbox[size - 1], tag & 255);
        }
      },
    };
  },

  window_kept(size) {
    const buffers = arrays(WINDOW, size);
    const post = (leads ? send_x : lci.post_recv_x)(peer, NOTHING).comp(cq).allow_retry(false);
    const side = (first) => {
      let pending = 0;
      for (let index = 0; index < WINDOW; index++)
        if (
          post
            .buffer(buffers[index])
            .tag(first + index)()
            .is_posted()
        )
          pending++;
      drain(pending);
    };
    return windows(buffers, side, side);
  },
  window_fresh: (size) => fresh_windows(arrays(WINDOW, size), 1),
  window_scrambled: (size) => fresh_windows(arrays(WINDOW, size), 27),
  window_active(size) {
    const buffers = arrays(WINDOW, size);
    const id = lci.register_rcomp(cq);
    const give = (first) => {
      let pending = 0;
      for (let index = 0; index < WINDOW; index++)
        if (
          am_x(peer, buffers[index], id)
            .tag(first + index)
            .comp(cq)
            .allow_retry(false)()
            .is_posted()
        )
          pending++;
      drain(pending);
    };
    return windows(buffers, give, () => {
      for (let left = WINDOW; ; ) {
        const status = lci.cq_pop(cq);
        if (status.is_retry()) lci.progress();
        else if (--left === 0) return status.buffer;
      }
    });
  },
  window_unexpected(size) {
    const buffers = arrays(WINDOW, size);
    const give = fresh_sends(buffers);
    return windows(
      buffers,
      (first) => {
        give(first);
        send(peer, NOTHING, SENT);
      },
      (first) => {
        lci.post_recv(peer, NOTHING, SENT);
        drain(fresh_receives(buffers, first, cq));
      },
    );
  },
  window_third_peer(size) {
    const buffers = arrays(WINDOW, size);
    const [outbox, inbox] = arrays(2, size);
    const give = (first) => {
      for (let index = 0; index < WINDOW; index++) {
        send(peer, buffers[index], first + index);
        if (index % 4 === 0) lci.post_send(me, outbox, SENT);
      }
      for (let index = 0; index < WINDOW; index += 4) lci.post_recv(me, inbox, SENT);
    };
    return windows(buffers, give, (first) => drain(fresh_receives(buffers, first, cq)));
  },
  window_doubles: (size) => fresh_windows(arrays(WINDOW, size, Float64Array), 1),
  window_wide_tags(size) {
    const tags = Array.from({ length: WINDOW }, (_, index) => 2n ** 63n + BigInt(index));
    return tuned_windows(size, (post, index) => post.tag(tags[index]));
  },
  window_context(size) {
    const contexts = Array.from({ length: WINDOW }, (_, index) => ({ index }));
    return tuned_windows(size, (post, index) => post.user_context(contexts[index]));
  },
  window_device(size) {
    const device = lci.alloc_device();
    return tuned_windows(size, (post) => post.device(device));
  },
  window_handler(size) {
    let handled = 0;
    return windows_into(
      size,
      lci.alloc_handler(() => void handled++),
      (count) => {
        if (handled < count) return false;
        handled = 0;
        return true;
      },
    );
  },
  window_counter(size) {
    const counter = lci.alloc_counter();
    return windows_into(size, counter, (count) => {
      if (lci.counter_get(counter) < count) return false;
      lci.counter_set(counter, 0);
      return true;
    });
  },
  window_synchronizer(size) {
    const buffers = arrays(WINDOW, size);
    const sync = lci.alloc_sync_x().threshold(WINDOW)();
    return windows(buffers, fresh_sends(buffers), (first) => {
      for (let index = 0; index < WINDOW; index++) {
        const answer = lci.post_recv(peer, buffers[index], first + index, sync);
        if (answer.is_done()) lci.comp_signal(sync, answer);
      }
      lci.sync_wait(sync);
    });
  },

  barrier: () => ({
    legs: 1,
    round(from, to) {
      for (let round = from; round < to; round++) lci.barrier();
    },
  }),
  allreduce(size) {
    const [inputs, outputs] = [arrays(2, size, Float64Array), arrays(2, size, Float64Array)];
    return {
      legs: 1,
      round(from, to) {
        for (let round = from; round < to; round++) {
          inputs[round & 1][0] = round;
          lci.allreduce(inputs[round & 1], outputs[round & 1]);
          check(outputs[round & 1][0], 2 * round);
        }
      },
    };
  },
};
