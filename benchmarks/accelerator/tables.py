"""The check's JSON file as the Markdown of docs/benchmarks.md."""

from jaxnow.errors import InputError

_START, _END = "<!-- accelerator-check -->\n", "<!-- /accelerator-check -->"


def markdown(found):
    versions, cores = found["versions"], found["host_cores"]
    parts = [
        f"Measured on {found['device']}, with jax {versions['jax']} and a host of {cores} cores. "
        f"The check took {found['seconds']:.0f} s.\n",
        _table([_study(row) for row in found["studies"]]),
        _table([_kind(row, cores) for row in sorted(found["kinds"], key=lambda row: row["kind"])]),
        _table([_kernel(row) for row in found["bench"]]),
        "".join(f"- Failed: {' '.join(failure.split())}\n" for failure in found["failures"]),
    ]
    return "\n".join(filter(None, parts))


def placed(page, text):
    """The page with `text` between its markers."""
    if _START not in page or _END not in page:
        raise InputError(f"the page needs the lines {_START.strip()} and {_END}.")
    return page.partition(_START)[0] + _START + text + _END + page.partition(_END)[2]


def _study(row):
    cold, warm, host = row["cold"], row["warm"], row["host"]
    return {
        "study": f"`{row['study']}`",
        "fits": warm["fits"],
        "cold, s": cold["seconds"],
        "warm, s": warm["seconds"],
        "host warm, s": host["seconds"],
        "times the host": host["seconds"] / warm["seconds"],
        "busy, %": warm["busy"] and 100 * warm["busy"],
        "device peak, GB": warm["device_peak_gb"],
        "host peak, GB": warm["host_peak_gb"],
        "mean gap": row["mean_gap"],
        "CRPS": f"{warm['crps']:.3f}",
        "host's CRPS": f"{host['crps']:.3f}",
    }


def _kind(row, cores):
    core, device = row.get("core_seconds"), row.get("device_seconds", {})
    return {
        "kind": f"`{row['kind']}`" + ", sampled" * row["sampled"],
        **{f"gap, {precision}": gap for precision, gap in row["gap"].items()},
        "one core, ms": core and 1000 * core,
        **{f"times the host, {name}": core / cores / each for name, each in device.items()},
    }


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
