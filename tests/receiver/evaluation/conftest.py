import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small sweep."""
    monkeypatch.setattr("receiver.evaluation.figures.draw_sweep", lambda *args: [])
