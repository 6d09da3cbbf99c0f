"""The simulation study of Hauzenberger, Marcellino, Pfarrhofer and Stelzer (section 3).

Twelve processes, each simulated for 250 quarters and one more to nowcast. It prints each model's
mean CRPS over that of the linear bridge model. A run that is stopped resumes from its folder.
"""

import argparse
import itertools
from fnmatch import fnmatchcase
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import signal, special

from jaxnow.api.study import Study
from jaxnow.engine.context import numerics
from jaxnow.errors import InputError
from jaxnow.kernels import density

SHAPES = {"fast": (0, -0.1), "hump": (0.5, -0.05), "eq": (0, 0)}
PROCESSES = ["-".join(parts) for parts in itertools.product(("NL", "L"), SHAPES, ("10", "25"))]
WEIGHTS = {
    "u": "unrestricted",
    "br": "bridge",
    "xalm": "exp_almon",
    "alm": "almon",
    "ber": "bernstein",
    "leg": "legendre",
    "fou": "fourier",
}
KINDS = {"gp": "gp_midas", "blr": "bayes_midas", "bart": "bart_midas"}
BENCHMARK = "blr-br"
LAGS, BURN_IN = 12, 20


def simulate(process, replication, quarters=250):
    """The target, whose last value is to be nowcast, and the indicators."""
    form, shape, count = process.split("-")
    rng = np.random.default_rng([PROCESSES.index(process), replication])
    kept = quarters + 5  # with the target's four lags and the last quarter
    z = signal.lfilter([1], [1, -0.3], rng.normal(size=(3 * (kept + BURN_IN), int(count))), axis=0)
    weights = special.softmax(np.polyval([*SHAPES[shape][::-1], 0], np.arange(LAGS)))
    x = signal.lfilter(weights, [1], z, axis=0)[2::3].T
    if form == "NL":
        first, (second, third) = rng.uniform(), rng.uniform(-2, 2, 2)
        mean = first * (np.sin(np.pi * x[0] * x[1]) + 2 * (x[2] - 0.5) ** 2)
        mean += second * x[3] + third * x[4]
    else:
        mean = rng.normal(0, 0.5, 5) @ x[:5]
    y = signal.lfilter([1], [1, -0.3], mean + rng.normal(0, 0.5**0.5, len(mean)))[BURN_IN:]
    months = pd.period_range("1950-01", periods=3 * kept, freq="M")
    target = pd.DataFrame({"y": y}, pd.period_range("1950Q1", periods=kept, freq="Q"))
    return target, pd.DataFrame(z[3 * BURN_IN :], months).add_prefix("z")


def config(draws=None):
    shared = {"indicators": ["*"], "variance": "constant"} | ({"draws": draws} if draws else {})
    return {
        "data": [{"name": "target", "lag_days": 30}, {"name": "indicators", "lag_days": 0}],
        "target": {"series": "y", "horizons": [0]},
        "extremes": "off",
        "models": {
            f"{mean}-{label}": {"kind": kind, "weights": weights, **shared}
            for (mean, kind), (label, weights) in itertools.product(KINDS.items(), WEIGHTS.items())
            if (mean, label) != ("bart", "xalm")
        },
    }


def replicate(process, replication, arguments):
    target, indicators = simulate(process, replication, arguments.quarters)
    data = {"target": target, "indicators": indicators}
    settings = config(arguments.draws) | {"seed": replication}
    study = Study.open(settings, arguments.out, data, models=[BENCHMARK, *arguments.model])
    origin = study.origin(indicators.index[-1].end_time.date())
    with study.engine() as engine:
        results = list(engine.run(study.plan.job(name, origin) for name in study.picked))
    for result in results:
        ((forecast, status),) = result.forecasts.values()
        loss = np.nan if forecast is None else crps(forecast, target["y"].iloc[-1])
        yield process, replication, result.job.name, loss, status


def crps(forecast, outcome):
    """Padded with weightless components, so that it compiles once."""
    parts = [np.resize(part, 256) for part in forecast]
    parts[0][len(forecast.weight) :] = 0
    with numerics():
        return float(jax.jit(density.crps)(density.Predictive(*parts), np.float64(outcome)))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", help="a pattern, such as 'gp-*'; default: all")
    parser.add_argument("--process", default="*", help=f"a pattern for: {' '.join(PROCESSES)}")
    parser.add_argument("--replications", type=int, default=50)
    parser.add_argument("--quarters", type=int, default=250)
    parser.add_argument("--draws", type=int, help="default: each kind's own")
    parser.add_argument("--out", type=Path, default=Path("runs/gp_midas_simulation"))
    arguments = parser.parse_args(argv)
    arguments.model = arguments.model or ["*"]
    processes = [name for name in PROCESSES if fnmatchcase(name, arguments.process)]
    if not processes or arguments.replications < 1:
        parser.error("--process must match a process, and --replications be at least 1")
    cases = itertools.product(processes, range(arguments.replications))
    try:
        rows = [row for case in cases for row in replicate(*case, arguments)]
    except InputError as error:
        parser.error(str(error))
    table = pd.DataFrame(rows, columns=["process", "replication", "model", "crps", "status"])
    table.to_csv(arguments.out / "losses.csv", index=False)
    # A failed replication makes its model's mean NaN, so that it cannot drop out unseen.
    means = table.groupby(["process", "model"], sort=False)["crps"].mean(skipna=False).unstack()
    print(means.div(means[BENCHMARK], axis=0).round(3).to_string())
    print(table["status"].value_counts().to_string(header=False))


if __name__ == "__main__":
    main()
