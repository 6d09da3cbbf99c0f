"""The check's JSON file as the Markdown of docs/benchmarks.md."""

from jaxnow.errors import InputError

_START, _END = "<!-- accelerator-check -->\n", "<!-- /accelerator-check -->"


def markdown(found):
    rows = list(found["parts"].values())
    device = next((row["cold"]["device"] for row in rows if "cold" in row), "the device")
    failures = (f"{row['part']}: {failure}" for row in rows for failure in row["failures"])
    parts = [
        f"Measured on {device}, with jax {found['jax']} and {found['host_cores']} host cores.\n",
        _table([_backtest(row) for row in rows if "cold" in row]),
        _table([line for row in rows for line in _kinds(row)]),
        _table([_kernel(kernel) for row in rows for kernel in row.get("kernels", ())]),
        "".join(f"- Failed: {' '.join(failure.split())}\n" for failure in failures),
    ]
    return "\n".join(filter(None, parts))


def placed(page, text):
    """The page with `text` between its markers."""
    if _START not in page or _END not in page:
        raise InputError(f"the page needs the lines {_START.strip()} and {_END}.")
    return page.partition(_START)[0] + _START + text + _END + page.partition(_END)[2]


def _backtest(row):
    cold, warm, host = (row.get(step, {}) for step in ("cold", "warm", "host"))
    return {
        "part": f"`{row['part']}`",
        "precision": row["precision"],
        "fits": cold["fits"],
        "cold, s": cold["seconds"],
        "warm, s": warm.get("seconds"),
        "host warm, s": host.get("seconds"),
        "times the host": host["seconds"] / warm["seconds"] if host else None,
        "busy, %": warm.get("busy") and 100 * warm["busy"],
        "device peak, GB": cold["device_peak_gb"],
        "host peak, GB": cold["host_peak_gb"],
        "mean gap": row.get("mean_gap"),
        "CRPS": f"{cold['crps']:.3f}",
        "host's CRPS": f"{host['crps']:.3f}" if host else None,
    }


def _kinds(row):
    for kind, gap in row.get("gaps", {}).items():
        yield {"kind": f"`{kind}`", "precision": row["precision"], "gap": gap}


def _kernel(row):
    return {
        "`jaxnow bench`": f"`{row['name']}`",
        "precision": row["precision"],
        "compiling, s": row["compile_seconds"],
        "tasks a second": row["per_second"],
        "peak, MB": row["peak_megabytes"],
        "relative error": row["error"],
    }


def _table(rows):
    heads = list({head: None for row in rows for head in row})
    lines = [heads, ["---"] * len(heads), *([_cell(row.get(h)) for h in heads] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) if rows else ""


def _cell(value):
    if value is None or isinstance(value, str):
        return value or "–"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"
