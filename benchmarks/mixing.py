"""How the sampled kinds converge on their defaults, on US and European data. It has no peer.

Run: JAXNOW_DATA=DATA python -m benchmarks.mixing [KIND...]
"""

import os
import sys
from functools import partial

import jax

from benchmarks import timing
from jaxnow.api.study import Study
from jaxnow.engine.context import numerics, tuned_process
from jaxnow.engine.programs import cast
from jaxnow.kernels import Status

KINDS = ("uc", "tvp_ar", "bayes_midas", "gp_midas", "mfvar", "bart_midas")
ORIGINS = ("2009-05-31", "2019-05-31", "2023-05-31")
US_VAR = ["PAYEMS", "RETAILx", "INDPRO", "HOUST", "DPCERA3M086SBEA", "CLAIMSx", "AWHMAN"]
US_SMALL = [
    *("DPCERA3M086SBEA", "INDPRO", "UNRATE", "CLAIMSx", "PAYEMS", "CES0600000007", "HOUST"),
    *("S&P 500", "FEDFUNDS", "GS10", "BAAFFM", "CPIAUCSL"),
]
EURO_GROWTH = ["ip_tot_cstr", "new_cars", "orders", "ret_turnover_defl", "extra_ea_trade_exp_val"]
EURO_GROWTH += ["euro325"]
EURO_CHANGES = ["ecs_ec_sent_ind", "pms_pmi", "urx"]
YIELDS = {"yield": "M,MCBY,EA", "german": "M,MCBY,DE"}
GROWTH = {"transform": "dlog", "scale": 400}


def united_states(target, kind):
    monthly = US_VAR if kind == "mfvar" else US_SMALL
    data = [
        {"path": "fred/fred_md_2023-09.csv", "columns": monthly, "lag_days": 28},
        {"path": "fred/fred_qd_2023-09.csv", "columns": [target], "lag_days": 30} | GROWTH,
    ]
    return {"data": data, "backtest": {"sample_start": "1962-01-01"}}, target, monthly


def euro_area(kind):
    """The small model of Bańbura and Modugno (2014), whose data end in September 2009."""
    data = [{"path": f"non_us/euro_area_bm14_{part}.csv"} for part in ("monthly", "quarterly")]
    series = {name: {"transform": "dlog"} for name in [*EURO_GROWTH, "gdp"]}
    series |= {name: {"transform": "diff"} for name in EURO_CHANGES}
    return {"data": data, "series": series}, "gdp", EURO_GROWTH + EURO_CHANGES


def union(kind):
    """The European Union's GDP, with Euribor and two bond yields."""
    files = ("fred_new_gdp_eu.xlsx", "ecb_portal_euribor3m.csv", "eurostat_irt_lt_mcby_m.tsv")
    rates = YIELDS | {"euribor": "FM.M.U2.EUR.RT.MM.EURIBOR3MD_.HSTA"}
    series = {name: {"column": column, "transform": "diff"} for name, column in rates.items()}
    series["gdp"] = {"column": "CLVMNACSCAB1GQEU272020", "lag_days": 45} | GROWTH
    return {"data": [{"path": f"formats/{file}"} for file in files], "series": series}, "gdp", rates


CASES = {
    "US GDP": (partial(united_states, "GDPC1"), ORIGINS),
    "US deflator": (partial(united_states, "GDPCTPI"), ORIGINS),
    "euro-area GDP": (euro_area, ("2009-09-30",)),
    "EU GDP": (union, ORIGINS[1:]),
}


def fits(kind):
    programs = {}
    for name, (case, origins) in CASES.items():
        config, target, indicators = case(kind)
        table = {"kind": kind} | ({} if kind in KINDS[:2] else {"indicators": list(indicators)})
        config |= {"target": {"series": target, "horizons": [0]}, "models": {"m": table}}
        study = Study.open(config, data_dir=os.environ["JAXNOW_DATA"])
        for seed, origin in enumerate(origins):
            job = study.plan.job("m", study.origin(origin))
            sample = cast(job.model.prepare(job.snapshot, job.request)[0].sample, "float64")
            shapes, key = str(jax.tree.map(lambda x: x.shape, sample)), jax.random.key(seed)
            if shapes not in programs:
                programs[shapes] = timing.compiled(job.model.fit, sample, key)[0]
            yield name, origin, *timing.cpu_seconds(partial(programs[shapes], sample, key), 1)


def main():
    with numerics(), tuned_process():
        for kind in sys.argv[1:] or KINDS:
            for name, origin, seconds, (_, status, report, _) in fits(kind):
                figures = f"R-hat {report['r_hat']:.3f}, effective draws {report['ess']:.0f}"
                work = f"{report['sweeps']} sweeps a chain, {seconds:.1f} s"
                verdict = Status(int(status)).message
                print(f"{kind}, {name}, {origin}: {figures}, {work}, {verdict}", flush=True)


if __name__ == "__main__":
    main()
