import gc
import os
import warnings
from pathlib import Path

import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The other cores have workers of their own, so splitting a program for them only adds work.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=1")
gc.set_threshold(100_000)  # tracing makes so many objects that collecting took a fifth of its time


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # A file's tests share fixtures and compiled code, so one worker takes them all.
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache():
    """One cache serves the engine, the kernels' tests and the processes that tests start."""
    import jax

    from jaxnow.files import cache_folder

    if folder := cache_folder("compiled-for-tests"):
        for key, value in (
            ("jax_compilation_cache_dir", str(folder)),
            ("jax_persistent_cache_min_compile_time_secs", 0.0),
        ):
            jax.config.update(key, value)
            os.environ[key.upper()] = str(value)


@pytest.fixture(scope="session", autouse=True)
def _own_ledger(tmp_path_factory):
    """What the tests write and read stays out of the user's record of files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


def forget_compiled_code():
    """Each program holds memory maps, and a process may have only so many."""
    import jax

    from jaxnow.engine import programs

    programs.COMPILED.clear()
    jax.clear_caches()


@pytest.fixture(scope="module", autouse=True)
def _bounded_compiled_code():
    yield
    forget_compiled_code()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of large, real data."""
    folder = os.environ.get("JAXNOW_DATA")
    if not folder:
        pytest.skip("needs the large data: set JAXNOW_DATA to its folder")
    assert Path(folder).is_dir(), f"JAXNOW_DATA={folder} is not a folder"
    return Path(folder).resolve()


@pytest.fixture
def warned():
    """A function that gives jaxnow's warnings since it was last called, one on a line."""
    from jaxnow.errors import JaxnowWarning

    def taken():
        texts = [str(one.message) for one in heard if issubclass(one.category, JaxnowWarning)]
        heard.clear()
        return "\n".join(texts)

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", JaxnowWarning)
        yield taken


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def no_report():
    """Skip the briefing and the page, for tests that are not about them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxnow.api.forecast.write_report", lambda run: None)
        patch.setattr("jaxnow.api.forecast.brief", lambda *_: None)
        yield
