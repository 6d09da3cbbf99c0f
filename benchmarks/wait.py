"""What a user waits for: whole commands on `init`'s config, beside a script on statsmodels.

The data are 20 monthly indicators and quarterly GDP over 30 years, in levels: simulated, and real
too if JAXNOW_DATA names a folder with FRED-MD and FRED-QD. Each time is the CPU time of a whole
process, from the start of Python to its exit, with its threads.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

INDICATORS, YEARS, REPEATS = 20, 30, 3
MONTHS = pd.date_range(end="2019-08-01", periods=12 * YEARS + 2, freq="MS", name="date")
NAMES = [f"x{index:02}" for index in range(INDICATORS)]

PEER = """
import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

def growth(file, frequency):
    levels = pd.read_csv(file, index_col=0, parse_dates=True).to_period(frequency)
    return 100 * np.log(levels).diff().iloc[1:]

model = DynamicFactorMQ(growth("monthly.csv", "M"), endog_quarterly=growth("gdp.csv", "Q"))
print(model.fit(disp=False).forecast(6)["gdp"])
"""


def simulated():
    """Levels that share two factors."""
    rng = np.random.default_rng(0)
    states = rng.normal(size=(len(MONTHS), 2 + INDICATORS))
    persistence = np.concatenate([[0.75, 0.4], rng.uniform(-0.3, 0.4, INDICATORS)])
    for month in range(1, len(MONTHS)):
        states[month] += persistence * states[month - 1]
    loadings = rng.normal([[0.4], [0.0]], 0.25, (2, INDICATORS))
    growth = 0.2 + states[:, :2] @ loadings + 0.8 * states[:, 2:]
    monthly = pd.DataFrame(100 * np.exp(growth.cumsum(0) / 100), MONTHS, NAMES)
    output = 0.2 + 0.15 * states[:, 0] + 0.15 * rng.normal(size=len(MONTHS))
    gdp = pd.Series(1000 * np.exp(output.cumsum() / 100), MONTHS, name="gdp")
    return monthly, gdp.iloc[:-2].resample("QS").mean()


def real():
    """US GDP, and indicators drawn at random from those of FRED-MD that have a logarithm."""

    def read(name, header_rows):
        path = Path(os.environ["JAXNOW_DATA"], "fred", f"fred_{name}_2023-09.csv")
        table = pd.read_csv(path, index_col=0, skiprows=range(1, header_rows), parse_dates=True)
        return table.rename_axis("date")[MONTHS[0] : MONTHS[-1]]

    monthly = read("md", 2)
    monthly = monthly.loc[:, (monthly > 0).all()].sample(INDICATORS, axis=1, random_state=0)
    return monthly.set_axis(NAMES, axis=1), read("qd", 3)["GDPC1"].rename("gdp")


def seconds(folder, *arguments):
    """Run Python in a folder that also holds its caches. Returns its CPU time and its output."""
    caches = {"JAXNOW_CACHE": str(folder / "cache"), "OPENBLAS_NUM_THREADS": "1"}
    environment = os.environ | caches
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)  # or a first run might be warm
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def one_week(folder, monthly, gdp):
    """The script's time, and then each command's, in the order in which a user would run them."""
    monthly.iloc[-1, 1::2] = np.nan  # the newest month is out for every other indicator
    monthly.to_csv(folder / "monthly.csv")
    gdp.to_csv(folder / "gdp.csv")
    files = ("monthly.csv", "gdp.csv")
    _, config = seconds(folder, "-m", "jaxnow", "init", *files, "--target", "gdp")
    (folder / "study.toml").write_bytes(config)
    shutil.rmtree(folder / "cache", ignore_errors=True)
    nowcast = ("-m", "jaxnow", "nowcast", "study.toml")
    times = {"script": seconds(folder, "-c", PEER)[0]}
    times["first"], first = seconds(folder, *nowcast)
    times["again"], again = seconds(folder, *nowcast)
    shutil.copytree(folder / "runs" / "study", folder / "before")
    monthly.iloc[-1, 1] = 1.01 * monthly.iloc[-2, 1]
    monthly.to_csv(folder / "monthly.csv")
    times["new_value"], moved = seconds(folder, *nowcast)
    times["news"], news = seconds(folder, "-m", "jaxnow", "news", "study.toml", "--since", "before")
    assert again == first != moved, "the nowcast must move with the data, and only with it"
    assert b"x01" in news, "the news must name the new value"
    return times


def run():
    return rows(simulated) + (rows(real) if "JAXNOW_DATA" in os.environ else [])


def rows(economy):
    weeks = []
    for _ in range(int(os.environ.get("WAIT_REPEATS", REPEATS))):
        with tempfile.TemporaryDirectory() as folder:
            weeks.append(one_week(Path(folder), *economy()))
    times = pd.DataFrame(weeks).median()
    script = times.pop("script")
    return [
        {
            "name": f"wait_{economy.__name__}_{name}",
            "peer": "a DynamicFactorMQ script",
            "ratio": script / ours,
            "seconds": ours,
            "peer_seconds": script,
            "multiple": ours / script,
        }
        for name, ours in times.items()
    ]
