"""Batching, sharing and storing, on a user's own model."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxnow
from tests import economy
from tests.engine.toy import Drift

pytestmark = pytest.mark.usefixtures("no_report")

FIGURES = ["mean", "sd", "q05", "q95", "crps"]


def backtest(out, models=None, data=None, end="2012-12-31", **settings):
    engine = settings.pop("engine", {})
    config = economy.config(models or {"drift": Drift()}, end=end, **settings)
    data = economy.releases() if data is None else data
    return jaxnow.backtest(config, data=data, out=out, **engine)


def work(run):
    return run.info["timings"]["fitted"], run.info["timings"]["answered"]


def test_a_users_model_is_run_and_scored(tmp_path):
    run = backtest(tmp_path, end="2012-01-31", sample_start="2010-01-01")
    visible = economy.releases().query("series == 'gdp' and vintage <= '2012-01-31'")
    values = visible.sort_values("vintage").groupby("period")["value"].last()["2010":]
    np.testing.assert_allclose(run.forecasts["mean"], values.mean())
    assert list(run.scores["n"]) == [1, 1, 1] and run.forecasts["log_score"].notna().all()


def test_a_rolling_window_counts_target_periods(tmp_path):
    counts = backtest(tmp_path, window=20).table("diagnostics")
    assert set(counts.query("name == 'count'")["value"]) == {20}


def test_equal_samples_are_fitted_once(tmp_path):
    # The first origin, four releases and three corrections.
    assert work(backtest(tmp_path / "a", every="week"))[0] == 8
    assert work(backtest(tmp_path / "b", every="week", refit="quarter"))[0] == 4
    assert work(backtest(tmp_path / "c", every="release", refit="year"))[0] == 1


def test_running_again_computes_only_what_is_new(tmp_path):
    first = backtest(tmp_path, end="2012-06-30")
    assert work(backtest(tmp_path, end="2012-06-30")) == (0, 0)
    longer = backtest(tmp_path)
    fresh = backtest(tmp_path / "fresh")
    assert 0 < work(longer)[1] == work(fresh)[1] - work(first)[1]
    pd.testing.assert_frame_equal(longer.forecasts, fresh.forecasts)
    both = backtest(tmp_path, {"drift": Drift(), "wider": Drift(widen=2.0)})
    assert work(both) == work(fresh)


def test_changed_data_or_settings_never_mix_with_old_results(tmp_path):
    backtest(tmp_path / "used", {"drift": Drift(), "gone": Drift()})
    data = economy.releases().assign(value=lambda table: table["value"] + 1)
    for models in ({"drift": Drift()}, {"drift": Drift(widen=3.0)}):
        used = backtest(tmp_path / "used", models, data, end="2012-06-30")
        fresh = backtest(tmp_path / f"{models['drift'].widen}", models, data, end="2012-06-30")
        pd.testing.assert_frame_equal(used.forecasts, fresh.forecasts)


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty"])
def test_a_damaged_part_is_found_and_recomputed(tmp_path, damage):
    whole = backtest(tmp_path).forecasts
    part = max((tmp_path / "parts").iterdir(), key=lambda path: path.stat().st_size)
    content = bytearray(part.read_bytes())
    if damage == "flipped":
        content[content.index(b"}", content.index(b"density/loc")) + 72] ^= 0xFF
    part.write_bytes({"cut": content[:-99], "flipped": content, "empty": b""}[damage])
    again = backtest(tmp_path)
    assert work(again)[1] > 0
    pd.testing.assert_frame_equal(again.forecasts, whole)
    assert work(backtest(tmp_path)) == (0, 0)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    whole = backtest(tmp_path / "whole")
    save, calls = np.savez, []

    def failing(stream, **arrays):
        calls.append(1)
        if len(calls) > 1:
            stream.write(b"PK half a file")
            raise OSError(28, "No space left on device")
        save(stream, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", failing)
        with pytest.raises(OSError, match="No space"):
            backtest(tmp_path / "run")
    finished = backtest(tmp_path / "run")
    assert 0 < work(finished)[1] < work(whole)[1]
    pd.testing.assert_frame_equal(finished.forecasts, whole.forecasts)


def test_failed_origins_stay_on_record(tmp_path, warned):
    run = backtest(tmp_path, {"drift": Drift(least=8, doubt_above=9)}, sample_start="2010-04-01")
    rows = run.forecasts.set_index("origin")
    assert rows.loc[:"2012-04-30", "status"].eq("failed: it needs 8 values").all()
    assert (
        rows.loc[:"2012-04-30", "mean"].isna().all() and rows.loc["2012-05":, "mean"].notna().all()
    )
    assert rows.loc["2012-11":, "status"].str.startswith("doubtful").all()
    assert run.scores[["n", "failed"]].sum().sum() == len(rows)
    assert run.scores["doubtful"].sum() == 4
    assert "it needs 8 values" in warned()


def test_a_forecast_that_is_not_finite_is_a_named_failure(tmp_path):
    rows = backtest(tmp_path, {"drift": Drift(widen=float("nan"))}).forecasts
    assert set(rows["status"]) == {"failed: the forecast is not finite"}


def test_nowcasts_and_a_backtest_share_a_folder(tmp_path):
    config, data = economy.config({"drift": Drift()}), economy.releases()
    early = data[data["vintage"] <= "2013-02-20"]
    scores = jaxnow.backtest(config, data=early, out=tmp_path).scores
    first = jaxnow.nowcast(config, data=early, out=tmp_path)
    assert first.latest["actual"].isna().all()
    run = jaxnow.nowcast(config, "2014-05-20", data=data, out=tmp_path)
    assert run.forecasts["origin"].nunique() == 6
    assert set(run.latest["origin"]) == {pd.Timestamp("2014-05-20")}
    earlier = run.forecasts[run.forecasts["origin"] == first.latest["origin"][0]]
    np.testing.assert_array_equal(earlier["mean"], first.latest["mean"])
    assert earlier["crps"].notna().all()
    pd.testing.assert_frame_equal(run.scores, scores)
    assert len(list(tmp_path.glob("records/nowcast-*/snapshot.parquet"))) == 2


def test_a_new_query_needs_no_refit(tmp_path):
    config, data = economy.config({"drift": Drift()}), economy.releases()
    jaxnow.nowcast(config, "2014-05-20", data=data, out=tmp_path)
    config["target"]["horizons"] = [0, 1, 2, 3]
    for engine in ({}, {"wide": True}):
        config["target"]["horizons"].append(max(config["target"]["horizons"]) + 1)
        run = jaxnow.nowcast(config, "2014-05-20", data=data, out=tmp_path, **engine)
        assert work(run) == (0, 1) and run.forecasts["mean"].nunique() == 1


@pytest.mark.parametrize(
    ("manifest", "message"),
    [(None, "not a run folder"), ({"format_version": 99}, "Upgrade"), ([1], "not a run folder")],
)
def test_a_foreign_folder_is_refused_untouched(tmp_path, manifest, message):
    (tmp_path / "notes.txt").write_text("mine")
    if manifest is not None:
        (tmp_path / "run.json").write_text(json.dumps(manifest))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for attempt in (backtest, jaxnow.load_run):
        with pytest.raises(jaxnow.InputError, match=message):
            attempt(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_names_stay_text_in_the_csv_files(tmp_path):
    names = ["=1+1", "'@x", "-a/b", "NA", "007", "PIB réel"]
    run = backtest(tmp_path, dict.fromkeys(names, Drift()), end="2012-01-31")
    assert list(run.forecasts["model"].unique()) == names
    for file in ("forecasts.csv", "scores.csv"):
        lines = (tmp_path / file).read_text("utf-8").splitlines()
        assert not any(line.startswith(tuple("=+-@")) for line in lines)
