"""The volatility sampler against R's stochvol, in effective draws a second.

Four series of 200 periods, with four chains each, run in turn as the engine does on a CPU. Each
series is judged on the worst-mixing of μ, φ, σ and the last log variance, and the times for one
effective draw are summed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import timing
from benchmarks.agreement import effective_sizes, require_same_means
from jaxnow.kernels import mcmc, volatility

PROCESSES = ((0.95, 0.25), (0.9, 0.4), (0.98, 0.15), (0.7, 0.6))  # φ and σ
PERIODS, CHAINS, DRAWS = 200, 4, 80_000
NO_STOCHVOL = 3  # the R script's exit status


def simulate():
    rng = np.random.default_rng(0)
    persistence, step_sd = np.array(PROCESSES).T
    path = [step_sd / np.sqrt(1 - persistence**2) * rng.normal(size=len(PROCESSES))]
    for _ in range(PERIODS - 1):
        path.append(persistence * path[-1] + step_sd * rng.normal(size=len(PROCESSES)))
    return np.exp(np.array(path).T / 2) * rng.normal(size=(len(PROCESSES), PERIODS))


def sample(key, errors):
    model = volatility.Volatility()
    return mcmc.run_chains(
        key,
        lambda key: volatility.init(model, errors),
        lambda key, state: volatility.step(key, model, state, errors),
        lambda s: jnp.stack([s.level, s.persistence, s.step_sd, s.log_variance[-1]]),
        draws=DRAWS,
        warmup=200,
        chains=CHAINS,
        vectorise=False,
    )


def sample_all(*rows):
    return jax.lax.map(lambda row: sample(*row), rows)


def stochvol(errors):
    """Seconds and draws for each series, or None without R or the package."""
    if (program := shutil.which("Rscript")) is None:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "errors.txt", errors)
        script = Path(__file__).with_suffix(".R")
        done = subprocess.run([program, script, folder / "errors.txt", str(DRAWS), folder])
        if done.returncode == NO_STOCHVOL:
            return None
        done.check_returncode()
        found = [np.fromfile(folder / f"{series}.bin") for series in range(len(errors))]
    return [(values[0], values[1:].reshape(1, DRAWS, 4)) for values in found]


def run():
    errors = simulate()
    if (peer := stochvol(errors)) is None:
        print("volatility: skipped, as Rscript with stochvol is not on the PATH", file=sys.stderr)
        return []
    arguments = (jax.random.split(jax.random.key(0), len(errors)), errors)
    program, compile_seconds = timing.compiled(sample_all, *arguments)
    seconds, draws = timing.cpu_seconds(lambda: program(*arguments), 1)
    ours = theirs = 0.0
    for mine, (peer_seconds, other) in zip(np.asarray(draws), peer, strict=True):
        require_same_means(mine, other, "stochvol")
        ours += seconds / len(errors) / effective_sizes(mine).min()
        theirs += peer_seconds / effective_sizes(other).min()
    sweeps = len(errors) * DRAWS
    details = {
        "sweep_microseconds": 1e6 * seconds / sweeps,
        "peer_sweep_microseconds": 1e6 * sum(took for took, _ in peer) / sweeps,
    }
    return [timing.row("volatility", "stochvol", ours, theirs, compile_seconds, **details)]
