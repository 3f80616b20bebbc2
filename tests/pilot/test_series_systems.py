"""Some of the random series systems of `benchmarks/series_systems.py`."""

import os
from unittest.mock import patch

import pytest
from scipy import stats
from support import ROOT


@pytest.mark.slow
@pytest.mark.parametrize(("method", "numbers"), [("gs", range(40)), ("auto", range(40, 60))])
def test_every_way_to_fail_is_counted(method, numbers, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    with patch.dict(os.environ):  # the benchmarks set their threads there
        from series_systems import outcome_of

    outcomes = [outcome_of(number, method=method, rel_error=0.05) for number in numbers]
    assert [each for each in outcomes if not abs(each.errors_off) < 4.5] == []
    assert sum(each.covers for each in outcomes) >= stats.binom(len(outcomes), 0.95).ppf(0.002)
