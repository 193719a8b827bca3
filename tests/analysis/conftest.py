import importlib

import pytest
from support import ROOT


@pytest.fixture
def benchmark(monkeypatch):
    """The coverage benchmark, whose plants and true values these tests share."""
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    return importlib.import_module("uncertainty_coverage")
