"""Who takes batches: this process's threads, or a cluster's workers."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from jaxnow.engine import devices, narrow, wide
from jaxnow.engine.batch import Batch, Computed
from jaxnow.engine.context import cores
from jaxnow.engine.settings import EngineSettings


class Workers(NamedTuple):
    executor: Executor  # its threads call `compute`, and store what comes back
    compute: Callable[[Batch], Computed]
    capacity: int  # batches that are under way at once
    wide: int  # the most tasks in one wide `vmap`, or 0 on the narrow path
    description: str


def compute(batch: Batch) -> Computed:
    """Fit and answer a batch. It touches no file, so it can run anywhere."""
    settings = batch.settings
    with devices.placed(settings):
        return batch.collect((wide if devices.width(settings) else narrow).run(batch))


@contextmanager
def workers(settings: EngineSettings) -> Iterator[Workers]:
    with ExitStack() as stack:
        work: Callable[[Batch], Computed] = compute
        if settings.workers or settings.scheduler:
            from jaxnow.engine.cluster import Cluster

            cluster = Cluster(settings, compute)
            stack.callback(cluster.close)
            # Twice the workers, so that each has its next batch waiting.
            work, count = cluster.compute, settings.threads or 2 * cluster.size
            width, description = cluster.wide, cluster.description
            stack.callback((pool := ThreadPoolExecutor(count)).shutdown, False, cancel_futures=True)
        else:
            width, description = devices.width(settings), devices.describe(settings)
            count = settings.threads or cores()
            stack.callback((pool := ThreadPoolExecutor(count)).shutdown, cancel_futures=True)
        yield Workers(pool, work, count, width, description)
