"""The pictures and words of what decides failure, against rates known in closed form."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import harness
from harness import plots
from harness.reports.answer import Explanation, SetAnswer, ending
from harness.reports.rates import Rates
from harness.reports.slices import typical_start
from harness.safe_sets.start_sample import StartSample
from tests.systems import ROOT, drift, still


@pytest.fixture(scope="module")
def corner():
    """Along s0 or s2, the failure rate is max(value - 0.2, 0). Over all starts it is 0.32."""
    system = still(lambda s: s[:, 0] + s[:, 2] > 1.2, 3)
    return harness.quantify(system, None, epsilon=0.02, max_runs=3000)


@pytest.fixture(scope="module")
def logged():
    """Starts with a correlation of 0.8, which fail where the first is above 1."""
    starts = np.random.default_rng(0).normal(size=(1500, 2)) @ [[1, 0.8], [0, 0.6]]
    return harness.from_runs(starts + np.array([0, 50]), starts[:, 0] > 1)


def test_the_line_and_the_runs_show_the_rate_over_all_the_starts(corner):
    figure = plots.failure_rates(corner)
    assert {axes.get_xlabel() for axes in figure.axes[1::2]} == {"s0", "s2"}
    values, risks = figure.axes[0].lines[0].get_data()
    assert risks == pytest.approx((values - 0.2).clip(0), abs=0.04)
    rates = Rates(corner)
    values, _, low, high = rates.as_run(0)
    truth = (values - 0.2).clip(0)
    assert len(values) > 3 and ((low <= truth) & (truth <= high)).mean() >= 0.75
    assert rates.overall.low < 0.32 < rates.overall.high
    for failed, dots in enumerate(figure.axes[1].collections):
        assert (dots.get_offsets()[:, 0].min() > 0.2) == failed


def test_the_map_shows_the_model_and_each_run_on_its_own_side(corner):
    mesh, *dots = plots.failure_map(corner).axes[0].collections[:5]
    corners = mesh.get_coordinates()
    sums = (corners[:-1, :-1] + corners[1:, 1:]).sum(axis=2) / 2
    assert mesh.get_array()[sums < 1.1].max() < 0.05 < 0.95 < mesh.get_array()[sums > 1.3].min()
    passed, _, failed, _ = (each.get_offsets().sum(axis=1) for each in dots)
    assert passed.max() < 1.2 < failed.min()
    assert len(failed) / (len(failed) + len(passed)) == pytest.approx(0.32, abs=0.08)


def test_thinned_runs_still_give_their_rate(corner):
    rng = np.random.default_rng(0)
    starts = rng.random((100_000, 3))
    runs = StartSample.of(starts, rng.random(100_000) < 0.1 * starts[:, 0], 1500)
    result = replace(corner, samples=replace(corner.samples, fair_runs=runs))
    values, measured, low, high = Rates(result).as_run(0)
    assert measured == pytest.approx(0.1 * values, rel=0.3, abs=0.003)
    assert ((low < 0.1 * values) & (0.1 * values < high)).all()


def test_along_a_correlated_variable_the_rate_is_of_the_starts_that_have_that_value(logged):
    values, risks, *_ = Rates(logged).along(1)
    assert risks == pytest.approx(norm.sf((1 - 0.8 * (values - 50)) / 0.6), abs=0.15)
    assert typical_start([logged.fallback], [0]) == pytest.approx([0, 50], abs=0.11)


def test_the_words_give_the_shares_the_fallback_and_the_course(corner, logged):
    shares = re.findall(r"([\d.]+)%", SetAnswer.of(corner).sentence)
    assert list(map(float, shares)) == pytest.approx([68], abs=3)
    epsilon = logged.fallback.certificate.epsilon
    assert SetAnswer.of(logged).sentence.startswith(
        f"Nothing is certified at the bound of 0.1%. A fallback with a bound of {100 * epsilon:g}%"
    )
    assert SetAnswer.of(replace(logged, fallback=None))[:2] == (0, "No start is certified.")
    explanation = Explanation({"tester": corner})
    assert re.match(
        r"Of the 3 variables, failure depends most on s[02] and s[02]\.", explanation.sentence()
    )
    assert re.search(r"% at 0.02 and 7\d% at 0.98$", explanation.variables[0].course)


def test_a_cut_passes_through_the_median_unless_that_shows_no_edge():
    def start(high):
        claim = harness.Boxes([0, 0, 0], high)
        return typical_start(
            [harness.validate(still(lambda s: 0, 3), None, claim, epsilon=0.2)], [0, 1]
        )

    assert start([0.7, 0.7, 0.9])[2] == 0.5
    assert 0.2 < start([0.7, 0.7, 0.32])[2] <= 0.32


def test_every_figure_is_written_and_wrong_variables_are_named(corner, tmp_path):
    names = {path.stem for path in plots.save_figures(corner, tmp_path)}
    assert {"influence", "failure_rates", "failure_map"} < names
    widths = [bar.get_width() for bar in plots.influence(corner).axes[0].patches]
    assert widths == list(corner.influence.values())
    with pytest.raises(harness.InputError, match="no dimension 's9'"):
        plots.failure_rates(corner, ["s9"])
    with pytest.raises(harness.InputError, match="must be a list"):
        plots.failure_rates(corner, 2.5)
    with pytest.raises(harness.InputError, match="no variable is known to matter"):
        plots.influence(harness.quantify(still(lambda s: 0), None, epsilon=0.2))


def test_the_search_is_drawn_to_end_at_the_certified_set(corner):
    assert plots.convergence(corner).axes[0].lines[1].get_ydata() == [corner.excluded_share]


def test_an_older_result_is_drawn_without_runs():
    axes, rows = plots.failure_rates(harness.load(ROOT / "tests/formats/1/learned")).axes[:2]
    assert np.ptp(axes.lines[0].get_ydata()) > 0.2
    assert not any(len(dots.get_offsets()) for dots in rows.collections)


def test_the_words_say_where_most_failing_runs_end():
    system = drift(outside="free", failed=harness.Boxes([1.5], [np.inf]), horizon=40)
    result = harness.quantify(system, lambda _: [0.5], epsilon=0.05)
    assert re.search(r"by step [12]\d\. Most end with s0 near 1\.5\d?, above", ending(result))


def test_the_page_opens_with_rules_and_their_units(tmp_path):
    system = still(lambda s: s[:, 1] > 0.7, 2, names=["gap", "speed"], units=["m", "m/s"])
    result = harness.validate(system, None, "speed <= 0.6", epsilon=0.1)
    assert result.influence == {"speed": 1, "gap": 0}
    harness.report(result, tmp_path / "report.html")
    opening = (tmp_path / "report.html").read_text("utf-8").split('id="picture"')[0]
    assert "<code>speed &lt;= 0.6</code> <small>speed in m/s</small>" in opening
