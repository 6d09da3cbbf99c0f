"""Several configs in one command: a run folder for each, and a table that compares them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from jaxnow.api.config.schema import ConfigLike, file_of
from jaxnow.api.forecast import Work, carried_out
from jaxnow.api.messages import about
from jaxnow.api.records.publish import Kind
from jaxnow.api.records.summary import SUMMARY, summary
from jaxnow.errors import InputError
from jaxnow.ownership import Occupied, check_replaceable, replacing
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_TOGETHER = 32  # studies whose data is held, and whose folders are locked, at one time
Opener = Callable[[ConfigLike, Path], Work]


class SomeFailed(InputError):
    """The other studies have finished, and the summary has been written."""


def run_several(kind: Kind, configs: Sequence[ConfigLike], out: Path, opened: Opener) -> list[Run]:
    named = _named(configs)
    try:
        check_replaceable([out / SUMMARY])
    except Occupied:
        raise InputError(
            f"{out / SUMMARY} is not as jaxnow wrote it. Move it away, or choose another --out."
        ) from None
    names, outcomes = list(named), dict[str, Run | Exception]()
    for first in range(0, len(names), _TOGETHER):
        outcomes.update(
            _outcomes({n: named[n] for n in names[first : first + _TOGETHER]}, out, opened)
        )
    with replacing(out / SUMMARY) as scratch:
        write_csv(summary(kind, {name: outcomes[name] for name in names}), scratch)
    faults = {name: one for name in names if isinstance(one := outcomes[name], Exception)}
    for fault in faults.values():
        if not isinstance(fault, InputError):
            raise fault
    if faults:
        lines = "".join(f"\n{name}: {fault}" for name, fault in faults.items())
        raise SomeFailed(f"{len(faults)} of {len(names)} studies did not finish.{lines}")
    return [one for name in names if isinstance(one := outcomes[name], Run)]


def _named(configs: Sequence[ConfigLike]) -> dict[str, ConfigLike]:
    """By their files' stems. A config that is no file is named after its place in the list."""
    if not configs:
        raise InputError("The list of configs is empty. Give at least one.")
    named: dict[str, tuple[str, ConfigLike]] = {}
    for place, config in enumerate(configs, 1):
        name = file.stem if (file := file_of(config)) else f"study-{place}"
        if (other := named.get(name.casefold())) is not None:
            raise InputError(
                f"{other[1]} and {config} would share the run folder '{name}'. Rename one of them."
            )
        named[name.casefold()] = name, config
    return dict(named.values())


def _outcomes(
    configs: Mapping[str, ConfigLike], out: Path, opened: Opener
) -> Iterator[tuple[str, Run | Exception]]:
    alike = defaultdict(list)
    for name, config in configs.items():
        try:
            with about(name):
                work = opened(config, out / name)._replace(name=name)
            alike[work.study.config.engine].append(work)
        except Exception as error:
            yield name, error
    for works in alike.values():
        try:
            outcomes = carried_out(works)
        except InputError as error:  # their device or cluster is not there
            outcomes = [error] * len(works)
        yield from zip((work.name for work in works), outcomes, strict=True)
