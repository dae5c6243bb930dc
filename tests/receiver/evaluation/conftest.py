import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """On a busy machine, BLAS threads make small trials ten times slower."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small sweep."""
    monkeypatch.setattr("receiver.evaluation.figures.draw_sweep", lambda *args: [])
