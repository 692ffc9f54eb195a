import numpy as np
import pytest

from homog import HomogError, stats

TESTS = stats.snht, stats.pettitt, stats.buishand


# Wijngaard, Klein Tank and Können (2003), Int. J. Climatol. 23, 679-692, at 5% and 1%, for 20, 50 and 100 values.
# Their values of Pettitt's statistic are those of one side, so either side exceeds them twice as often.
@pytest.mark.parametrize(
    ("test", "level", "published"),
    [
        ("snht", 0.05, [6.95, 8.45, 9.15]),
        ("snht", 0.01, [9.56, 11.38, 12.32]),
        ("buishand", 0.05, [1.43, 1.55, 1.62]),
        ("buishand", 0.01, [1.60, 1.78, 1.86]),
        ("pettitt", 2 * 0.05, [57, 235, 677]),
        ("pettitt", 2 * 0.01, [71, 293, 841]),
    ],
)
def test_published_critical_values(test, level, published):
    ours = [stats.critical_value(test, n, level) for n in (20, 50, 100)]
    assert ours == pytest.approx(published, rel=0.05 if test == "snht" else 0.02)


def test_the_statistics_of_a_bare_step_with_a_gap():
    x = np.r_[np.zeros(5), np.nan, np.ones(5)]
    found = [test(x, runs=99) for test in TESTS]
    assert [one.statistic for one in found] == pytest.approx([9, 25, 5 / np.sqrt(10)])
    assert [one.position for one in found] == [6, 6, 6]


def test_prewhitening_keeps_the_false_alarms_down_and_the_shift_in():
    noise = stats.simulate_ar(np.full((60, 1), 0.6), 100, seed=3)
    plain, white = (np.mean([stats.snht(x, order, runs=39).p_value <= 0.05 for x in noise]) for order in (0, 1))
    assert plain > 0.4 and white < 0.12
    for test in TESTS:
        found = test(noise[0] + 4 * (np.arange(100) >= 40), 1, runs=199)
        assert found.p_value < 0.05 and abs(found.position - 40) <= 2


def test_each_break_has_its_p_value_and_its_dates():
    step = np.arange(300)
    x = stats.simulate_ar(0.3, 300, seed=1) + 8 * (step >= 100) + 1.2 * (step >= 200)
    x[95:100] = np.nan
    p, earliest, latest = stats.significance(x, stats.find_shifts(x), runs=199)
    assert p.max() < 0.02
    assert (earliest[0], latest[0]) == (95, 100)
    assert 180 < earliest[1] <= 200 <= latest[1] < 220


def test_a_break_that_a_low_penalty_lets_in_is_not_significant():
    x = stats.simulate_ar(0.0, 100, seed=1)
    found = stats.significance(x, stats.find_shifts(x, penalty=4.0), runs=199)
    assert np.median(found.p_values) > 0.05


@pytest.mark.parametrize("x", [np.ones(20), np.arange(5), np.ones((2, 20)), np.r_[np.arange(20), np.inf]])
def test_what_cannot_be_tested(x):
    with pytest.raises(HomogError, match="x must"):
        stats.snht(x)
