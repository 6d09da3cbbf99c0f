"""A config with its data read and its models built: what every verb starts from."""

import dataclasses
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from jaxnow import clock
from jaxnow.api.config.models import build_models, pick_models
from jaxnow.api.config.schema import Config, ConfigLike, file_of, load_config
from jaxnow.api.config.text import parse_toml
from jaxnow.api.read import Frames, named_frames, open_source
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.periods import EARLIEST, LATEST, DateLike
from jaxnow.engine.context import tuned_process
from jaxnow.engine.memory import allowance
from jaxnow.engine.plan import Plan
from jaxnow.engine.runner import Engine
from jaxnow.engine.settings import EngineSettings
from jaxnow.engine.workers import Workers, workers
from jaxnow.errors import InputError
from jaxnow.models import Model
from jaxnow.models.combining import Relay
from jaxnow.ownership import protect
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.parts import Store
from jaxnow.validation import validated

PathArg = str | PathLike[str]


@dataclass(frozen=True, eq=False)
class Study:
    config: Config
    plan: Plan  # holds every model of the config
    picked: list[str]  # the models that this command runs
    folder: RunFolder
    file: Path | None
    started: float
    base: Path  # of relative paths

    @classmethod
    def open(
        cls,
        config: ConfigLike,
        out: PathArg | None = None,
        data: Frames | None = None,
        data_dir: PathArg | None = None,
        models: Sequence[str] | None = None,
        **engine: object,
    ) -> "Study":
        """`engine` overrides keys of the config's [engine] table; None leaves one as it is."""
        opened = time.perf_counter()
        file = file_of(config)
        if file is None and isinstance(config, str):
            data = getattr(config, "frames", None) if data is None else data
            config = parse_toml(config)
        with naming(file):
            settings = load_config(config)
            overrides = {key: value for key, value in engine.items() if value is not None}
            chosen = validated(EngineSettings, dict(settings.engine) | overrides, "engine")
            settings = settings.model_copy(update={"engine": chosen})
            built = build_models(settings)
            settings.evaluate.check(built)
            picked = pick_models(list(built), [models] if isinstance(models, str) else models)
            base = Path(data_dir) if data_dir is not None else file.parent if file else Path()
            target = settings.target
            bounds = (
                calendar.span(target.first)[0] if target.first else EARLIEST,
                calendar.span(target.last)[1] if target.last else LATEST,
            )
            dataset = _dataset(settings, base, data, _facts(settings, built))
            eves = target.series if settings.backtest.before_release else ()
            plan = Plan(
                dataset,
                built,
                target.horizons,
                bounds,
                base,
                target.actual,
                eves,
                allowance(chosen),
            )
            plan.stages(list(built))  # refuses unknown members and cycles
            picked = plan.needed(picked)
        folder = RunFolder.of(file, out).path
        files = [entry.path for entry in settings.data]
        files += [model.path for model in built.values() if isinstance(model, Relay)]
        files += [table.release_dates for table in (*settings.data, *settings.series.values())]
        _protect([base / Path(name).expanduser() for name in files if name], folder)
        return cls(settings, plan, picked, RunFolder(folder), file, opened, base)

    @property
    def picked_plan(self) -> Plan:
        models = {name: self.plan.models[name] for name in self.picked}
        return dataclasses.replace(self.plan, models=models)

    def origin(self, as_of: DateLike | None) -> int:
        return self.plan.dataset.latest_day() if as_of is None else calendar.to_day(as_of)

    def backtest_origins(self) -> list[int]:
        span = self.config.backtest
        with naming(self.file):
            if span.start is None:
                raise InputError("[backtest]: the key 'start' is missing. Add start = 2010-01-31.")
            start, end = calendar.to_day(span.start), self.origin(span.end)
            end = min(end, clock.today()) if span.end is None else end
            origins = self.plan.origins(start, end, span.every)
            if not origins:
                raise InputError(
                    f"[backtest]: every = '{span.every}' gives no origin from {span.start} to "
                    f"{calendar.day_label(end)}. Set an earlier start or a later end."
                )
        return origins

    def check(self, origins: Sequence[int]) -> None:
        with naming(self.file):
            self.picked_plan.check(origins)

    @contextmanager
    def engine(self, keep_fits: bool = False) -> Iterator[Engine]:
        """Claim the run folder, and start an engine that stores into it."""
        # An absent device is refused before the folder is made.
        with ExitStack() as folder, started(self.config.engine) as pool:
            folder.enter_context(self.folder.claimed())
            yield self.engine_on(pool, keep_fits)

    def engine_on(self, pool: Workers, keep_fits: bool) -> Engine:
        """The run folder must have been claimed."""
        store = Store(self.folder.path / "parts")
        return Engine(store, pool, self.config.engine, self.config.seed, keep_fits)


@contextmanager
def started(settings: EngineSettings) -> Iterator[Workers]:
    with tuned_process(), workers(settings) as pool:
        yield pool


@contextmanager
def naming(file: Path | None) -> Iterator[None]:
    """Put the config file's name before any fault found in it."""
    try:
        yield
    except InputError as error:
        if file is None:
            raise
        raise InputError(f"{file}{',' if str(error).startswith('[') else ':'} {error}") from None


def _protect(inputs: Sequence[Path], folder: Path) -> None:
    """No later command may replace an input, and neither may this one's results."""
    for path in inputs:
        if path.is_file() and folder.resolve() in path.resolve().parents:
            raise InputError(
                f"{path} is an input, and lies in the run folder {folder}, whose files jaxnow "
                "replaces. Move it out, or choose another --out."
            )
    protect(inputs)


def _facts(config: Config, models: Mapping[str, Model]) -> list[str]:
    """The series whose published values enter arithmetic: the targets, and the parts of a sum."""
    parts = (name for one in models.values() for name in one.summed())
    targets = (name for one in models.values() for name in one.targets or ())
    return [*config.target.series, *targets, *parts]


def _dataset(config: Config, base: Path, data: Frames | None, facts: list[str]) -> Dataset:
    """A frame takes the place, and the defaults, of the [[data]] table with its name."""
    frames = named_frames(data)
    sources, defaults = [], {}
    for entry in config.data:
        if entry.name is not None and entry.name in frames:
            source = open_source(frames.pop(entry.name), entry, entry.name)
        elif entry.path is not None:
            source = open_source(base / Path(entry.path).expanduser(), entry)
        else:
            raise InputError("[[data]]: the key 'path' is missing. Add it.")
        if source.name in defaults and entry.name is None:
            source = dataclasses.replace(source, name=str(entry.path))
        if source.name in defaults:
            raise InputError(f"[[data]]: two sources are named '{source.name}'. Set each a `name`.")
        sources.append(source)
        defaults[source.name] = entry
    sources += [open_source(frame, name=name) for name, frame in frames.items()]
    if not sources:
        raise InputError(
            'there is no data. Add a [[data]] table with path = "your-file.csv", or in Python '
            "pass frames as `data`."
        )
    return Dataset(sources, config.series, defaults, base, config.extremes != "off", facts)
