"""The check's parts, the most telling first. The bundle reads this too, so it imports no JAX."""

import tomllib
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
CONTRACT = ROOT / "tests/models/contract"
SECONDS = 450  # after which a part is stopped


class Study(NamedTuple):
    config: str
    models: list[str] | None
    mean_gap: float  # its limit, in standard deviations of the forecast


STUDIES = {
    "gp_midas": Study("gp_midas", ["gp-sv-xalm-s"], 0.15),
    "mfvar": Study("us_mfvar", ["mfvar"], 0.15),
    "dfm": Study("us_dfm", ["large"], 0.02),
    "bayes_midas": Study("gp_midas", ["blr-sv-xalm-s"], 0.15),
    "stacked_bvar": Study("stacked_bvar", None, 1e-3),
}
PARTS = ("gp_midas", "mfvar", "dfm", "samplers", "kinds", "bayes_midas", "stacked_bvar", "bench")


def study_config(name):
    config = tomllib.loads((ROOT / f"configs/{STUDIES[name].config}.toml").read_text("utf-8"))
    if STUDIES[name].config == "gp_midas":
        config["target"]["series"] = "GDPC1"
    return config


def contract(kind):
    return tomllib.loads((CONTRACT / f"{kind}.toml").read_text("utf-8"))


def kinds_of(part):
    """`samplers` has the kinds that run chains, and `kinds` the others."""
    every = sorted(path.stem for path in CONTRACT.glob("*.toml"))
    return [kind for kind in every if ("monte_carlo" in contract(kind)) == (part == "samplers")]


def contract_models(kinds):
    """The models of several kinds' contracts, each named KIND-NAME."""
    models = {}
    for kind in kinds:
        for name, table in contract(kind)["models"].items():
            if "members" in table:
                table["members"] = [f"{kind}-{member}" for member in table["members"]]
            models[f"{kind}-{name}"] = table
    return models
