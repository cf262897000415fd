import matplotlib
import pytest
from hypothesis import settings

from skfem_bspline.runtime import compiling

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=8, database=None)
settings.load_profile("seeded")
# Else what is tested would depend on numba's cache. `numpy_fallbacks` takes the other path.
compiling.compile_from_now_on()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def numpy_fallbacks(monkeypatch):
    """Make every kernel look as if it were not compiled yet."""

    def refuse(*_):
        raise compiling._NotCompiled  # noqa: SLF001

    monkeypatch.setattr(compiling.Kernel, "__call__", refuse)
    monkeypatch.setattr(compiling._listener, "seconds_left", float("inf"))  # noqa: SLF001


@pytest.fixture
def solves(caplog):
    """Give a function that counts the solves so far."""
    caplog.set_level("INFO", "skfem_bspline")
    yield lambda: caplog.text.count("triangles, degree")
