"""mpi4py's buffer interface: `pingpong|rate <iterations> <size>...`, measured as in measure.h."""

import json
import sys
from time import perf_counter

import mpi4py

mpi4py.rc.threads = False
from mpi4py import MPI

BATCH, WINDOW = 10, 64
world = MPI.COMM_WORLD
rank = world.rank


def pingpong(rounds, outgoing, incoming):
    send, receive = world.Send, world.Recv
    if rank == 0:
        for _ in range(rounds):
            send(outgoing, 1)
            receive(incoming, 1)
    else:
        for _ in range(rounds):
            receive(incoming, 0)
            send(outgoing, 0)


def windows(rounds, outgoing, incoming):
    post, buffer = (world.Isend, outgoing) if rank == 0 else (world.Irecv, incoming)
    answer, empty = world.Recv if rank == 0 else world.Send, [bytearray(), MPI.BYTE]
    peer = 1 - rank
    for _ in range(rounds):
        MPI.Request.Waitall([post(buffer, peer, 0) for _ in range(WINDOW)])
        answer(empty, peer, 1)


def seconds(run, rounds, buffers):
    start = perf_counter()
    run(rounds, *buffers)
    return perf_counter() - start


def measure(test, iterations, size):
    buffers = [[bytearray(b"\1" * size), MPI.BYTE] for _ in range(2)]
    run = {"pingpong": pingpong, "rate": windows}[test]
    run((iterations + 9) // 10, *buffers)
    if test == "rate":
        return {"per_second": iterations * WINDOW / seconds(run, iterations, buffers)}
    batches = (iterations + BATCH - 1) // BATCH
    times = sorted(seconds(run, BATCH, buffers) * 1e6 / BATCH / 2 for _ in range(batches))
    return {
        "mean_us": sum(times) / batches,
        "median_us": times[batches // 2],
        "p99_us": times[batches * 99 // 100],
    }


for size in map(int, sys.argv[3:]):
    result = measure(sys.argv[1], int(sys.argv[2]), size)
    if rank == 0:
        print(json.dumps({"size": size, **result}), flush=True)
