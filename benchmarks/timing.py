"""Timing in CPU seconds, so that every ratio is for one core."""

import os
import time

import jax

from jaxnow.engine.programs import COMPILER_OPTIONS


def keep_to_one_core():
    """Before JAX starts its threads, whose waiting would otherwise count as work."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def cpu_seconds(work, repeats=3):
    """The least CPU time over some calls, and the last result. Threads' time is counted."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        result = jax.block_until_ready(work())
        best = min(best, time.process_time() - start)
    return best, result


def compiled(function, *arguments):
    """A function compiled as the engine would, and the CPU seconds that this took."""
    seconds, executable = cpu_seconds(
        lambda: jax.jit(function).lower(*arguments).compile(COMPILER_OPTIONS), 1
    )
    return executable, seconds


def row(name, peer, ours, theirs, compile_seconds, **details):
    """One result. Times are CPU seconds for equal work at equal accuracy."""
    times = {"seconds": ours, "peer_seconds": theirs, "compile_seconds": compile_seconds}
    return {"name": name, "peer": peer, "ratio": theirs / ours, **times, **details}
