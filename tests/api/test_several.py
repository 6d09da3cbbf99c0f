"""Several configs in one command."""

import pandas as pd
import pytest
import tomlkit

import jaxnow
from jaxnow import cli
from jaxnow.engine import buckets
from tests import economy
from tests.engine.toy import Drift

MODELS = {"mean": {"kind": "mean"}, "walk": {"kind": "random_walk"}}


@pytest.fixture
def files(tmp_path):
    """Two economies, and between them a config whose target is misspelt."""
    for name, seed, target in (("north", 0, "gdp"), ("bad", 0, "gpd"), ("south", 1, "gdp")):
        economy.growth(seed)[0].rename_axis("date").to_csv(tmp_path / f"{name}.csv")
        config = {
            "data": [{"path": f"{name}.csv"}],
            "target": {"series": target, "horizons": [0]},
            "backtest": {"start": "2008-01-31", "end": "2012-12-31", "every": "quarter"},
            "evaluate": {"headline": "mean", "benchmark": "walk"},
            "models": MODELS,
        }
        (tmp_path / f"{name}.toml").write_text(tomlkit.dumps(config))
    return [tmp_path / f"{name}.toml" for name in ("north", "bad", "south")]


def test_a_bad_config_is_reported_and_the_rest_are_compared(files, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["backtest", *map(str, files), "--out", str(tmp_path / "all")])
    screen, errors = capsys.readouterr()
    assert "1 of 3 studies" in errors and "bad.toml" in errors and "'gpd'" in errors
    assert "warning: south: no vintages" in errors
    summary = pd.read_csv(tmp_path / "all" / "summary.csv", index_col="study")
    assert summary["status"].str[:6].to_dict() == {"north": "ok", "bad": "failed", "south": "ok"}
    for file in files[::2]:
        alone = jaxnow.backtest(file, out=tmp_path / file.stem).forecasts
        pd.testing.assert_frame_equal(
            jaxnow.load_run(tmp_path / "all" / file.stem).forecasts, alone
        )
        rmse = ((alone["mean"] - alone["actual"]) ** 2).groupby(alone["model"]).mean() ** 0.5
        assert summary.loc[file.stem, "ratio"] == pytest.approx(rmse["mean"] / rmse["walk"])
        assert any(line.startswith(file.stem) for line in screen.splitlines())


def test_nowcasts_are_compared_by_their_headlines(files, tmp_path):
    runs = jaxnow.nowcast(files[::2], "2012-05-31", out=tmp_path / "all")
    summary = pd.read_csv(tmp_path / "all" / "summary.csv")
    assert summary["study"].tolist() == [run.path.name for run in runs] == ["north", "south"]
    means = [run.latest.query("model == 'mean'")["mean"].iloc[0] for run in runs]
    assert summary["mean"].tolist() == pytest.approx(means) and means[0] != means[1]


def test_studies_share_batches_and_each_keeps_its_own_work(tmp_path, monkeypatch, no_report):
    compute, stores = buckets.Buckets._compute, []

    def recording(self, bucket, batch, slots):
        stores.append(len({slot.store for slot in slots}))
        return compute(self, bucket, batch, slots)

    monkeypatch.setattr(buckets.Buckets, "_compute", recording)
    configs = [
        economy.config({"drift": Drift()}, end="2012-01-31") | {"seed": n} for n in (0, 0, 1)
    ]
    runs = jaxnow.backtest(configs, data=economy.releases(), out=tmp_path)
    assert stores == [3] and runs[0].forecasts.equals(runs[1].forecasts)
    for config, run in zip(configs, runs, strict=True):
        again = jaxnow.backtest(config, data=economy.releases(), out=run.path)
        assert again.info["timings"]["answered"] == 0


class Faulty(Drift):
    def prepare(self, snapshot, request):
        if snapshot.origin % 2:  # only some origins meet it, and not the one that is checked
            raise jaxnow.InputError("its table is wrong")
        return super().prepare(snapshot, request)


def test_a_study_that_fails_on_the_way_stops_no_other(tmp_path, no_report):
    configs = [economy.config({"it": model}, end="2012-04-30") for model in (Faulty(), Drift())]
    with pytest.raises(jaxnow.InputError, match="study-1: its table is wrong"):
        jaxnow.backtest(configs, data=economy.releases(), out=tmp_path)
    assert jaxnow.load_run(tmp_path / "study-2").forecasts["mean"].notna().all()


def test_nothing_of_the_users_is_overwritten(files, tmp_path):
    with pytest.raises(jaxnow.InputError, match="would share the run folder"):
        jaxnow.backtest([files[0], tmp_path / "old" / "North.toml"], out=tmp_path)
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(jaxnow.InputError, match=r"summary\.csv is not as jaxnow wrote it"):
        jaxnow.backtest(files, out=tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine" and not (tmp_path / "north").exists()
