"""Leaving the caller's process as it was found."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def undisturbed() -> Iterator[None]:
    """Undo what JAX and Dask do to the environment, and to the loggers that exist already.

    What JAX sets for a TPU stays, since it is read whenever that device is first used.
    """
    environment = dict(os.environ)
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    settings = [
        (one, one.level, list(one.handlers), one.propagate)
        for one in loggers
        if isinstance(one, logging.Logger)
    ]
    try:
        yield
    finally:
        for name in os.environ.keys() - environment.keys():
            if "TPU" not in name:
                del os.environ[name]
        os.environ.update(dict(environment.items() - os.environ.items()))
        for logger, level, handlers, propagate in settings:
            logger.handlers, logger.propagate = handlers, propagate
            if logger.level != level:
                logger.setLevel(level)
