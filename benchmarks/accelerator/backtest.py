"""One backtest, in a process of its own: python -m benchmarks.accelerator.backtest JSON."""

import json
import resource
import sys
from pathlib import Path

import jax

import jaxnow
from benchmarks.accelerator import parts
from tests import economy


def main(part, kinds, dates, data_dir, out, engine):
    if part in parts.STUDIES:
        config, given = parts.study_config(part), {"models": parts.STUDIES[part].models}
    else:
        config = economy.config(parts.contract_models(kinds), end="2012-12-31")
        given, data_dir = {"data": economy.releases()}, parts.CONTRACT
    config["backtest"] |= dates
    run = jaxnow.backtest(config, data_dir=data_dir, out=Path(out) / "run", **given, **engine)
    stats = jax.local_devices()[0].memory_stats() or {}
    figures = {
        "device": run.info["device"],
        "fits": run.info["timings"]["fitted"],
        "device_peak_gb": stats["peak_bytes_in_use"] / 1e9 if stats else None,
        "host_peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "crps": float(run.forecasts["crps"].mean()),
    }
    run.forecasts.to_parquet(Path(out) / "forecasts.parquet")
    (Path(out) / "figures.json").write_text(json.dumps(figures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
