import pytest


@pytest.fixture
def few_probes(monkeypatch):
    """A system draws 1,000 starts to see how far they reach, and a comparison runs 20 or less."""
    monkeypatch.setattr("harness.domain.starts.resets._PROBES", 200)
    monkeypatch.setattr("harness.domain.starts.warm_ups._PROBES", 200)
    monkeypatch.setattr("harness.domain.starts.warm_ups._LEAST_PASSING", 12)
