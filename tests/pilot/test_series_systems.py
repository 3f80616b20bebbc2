"""Some of the random series systems of `benchmarks/series_systems.py`."""

import pytest
from scipy import stats
from support import from_benchmarks


@pytest.mark.slow
@pytest.mark.parametrize(("method", "numbers"), [("gs", range(40)), ("auto", range(40, 60))])
def test_every_way_to_fail_is_counted(method, numbers):
    outcome_of = from_benchmarks("series_systems").outcome_of
    outcomes = [outcome_of(number, method=method, rel_error=0.05) for number in numbers]
    assert [each for each in outcomes if not abs(each.errors_off) < 4.5] == []
    assert sum(each.covers for each in outcomes) >= stats.binom(len(outcomes), 0.95).ppf(0.002)
