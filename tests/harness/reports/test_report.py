"""The report, in real Chromium; and the same pictures as matplotlib figures."""

import json
import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import harness
from harness import plots
from harness.reports.palette import REGIONS
from harness.reports.slices import Slice
from tests.systems import COARSE, EVERY_OPERATOR, ROOT, drift, push, still

CHROMIUM = shutil.which(os.environ.get("CHROMIUM", "chromium"))
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
NAMES = ["<script>", "=1+1", '</script><img src=x onerror="alert(1)"> $a_$']
PIXELS = 250

# The colour at the centre of each of the slice's pixels, row by row from the bottom.
READ_CANVAS = """(rows) => {
  const canvas = document.getElementById("slice");
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const height = rows === 1 ? PLOT.strip : PLOT.size;
  return Array.from({ length: rows * PIXELS }, (_, index) => {
    const x = SHARPNESS * (PLOT.left + ((index % PIXELS) + 0.5) * PLOT.size / PIXELS);
    const y = SHARPNESS * (PLOT.top + height * (1 - (Math.floor(index / PIXELS) + 0.5) / rows));
    const at = 4 * (Math.round(y) * width + Math.round(x));
    return (data[at] << 16) | (data[at + 1] << 8) | data[at + 2];
  }).join();
}"""


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def opened(browser, tmp_path):
    page, trouble, file = browser.new_page(offline=True), [], tmp_path / "report.html"
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on(
        "request",
        lambda r: r.url.startswith(("data:", "blob:", file.as_uri())) or trouble.append(r.url),
    )

    def open_report(result):
        result.save(tmp_path)
        harness.report(harness.load(tmp_path), file)
        page.goto(file.as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


@pytest.fixture(scope="module")
def compared(robots):
    testers = dict(zip(NAMES, ["cbf", "predictive", "predictive-unshielded"], strict=True))
    return harness.consensus(robots, testers, delta=COARSE, epsilon=0.01, max_runs=60_000)


def assert_picture_agrees(page, results):
    """Returns the colours, having compared each with `contains`."""
    shown = json.loads(page.wait_for_selector("#slice[data-slice]").get_attribute("data-slice"))
    states = Slice(shown["dims"], np.array(shown["at"], float), np.array(shown["limits"])).states(
        PIXELS
    )
    colours = np.array(page.evaluate(READ_CANVAS, len(states) // PIXELS).split(","), dtype=int)
    code = {name: int(colour[1:], 16) for name, colour in REGIONS.items()}
    domain = results[0].system.domain
    holding = sum(result.safe_set.contains(states) for result in results)
    expected = np.select(
        [domain.supports(states) & ~domain.admits(states), holding == len(results), holding == 0],
        [code["failure"], code["safe"], code["excluded"]],
        code["disputed"],
    )
    if theory := results[0].system.theory:
        signs = (theory.at(results[0].system.domain, states) >= 0).reshape(-1, PIXELS)
        changes = np.diff(signs, axis=0, prepend=signs[:1]) | np.diff(signs, prepend=signs[:, :1])
        expected[changes.ravel() & (expected != code["failure"])] = code["theory"]
    assert (colours != expected).mean() < 2e-4  # the page keeps single precision
    return colours


@pytest.mark.slow
def test_controls_change_the_slice_and_the_picture_agrees_with_contains(opened, compared):
    page, results = opened(compared), list(compared.results.values())
    assert len(results[0].safe_set.explored)
    pictures = [assert_picture_agrees(page, results[:1])]
    assert {
        int(REGIONS[name][1:], 16) for name in ("safe", "excluded", "failure", "theory")
    } == set(pictures[0])
    page.get_by_role("slider", name="v0x").fill("0.14")
    pictures.append(assert_picture_agrees(page, results[:1]))
    page.locator("#sets input").nth(2).check()
    pictures.append(assert_picture_agrees(page, results[::2]))
    page.locator("#sets input").nth(2).uncheck()
    page.uncheck("#zoom")
    pictures.append(assert_picture_agrees(page, results[:1]))
    page.get_by_role("slider", name="v0y").fill("0")
    page.select_option("#y", label="v0x (m/s)")
    page.get_by_role("slider", name="py").fill("0.4")
    pictures.append(assert_picture_agrees(page, results[:1]))
    assert len({picture.tobytes() for picture in pictures}) == len(pictures)


@pytest.mark.slow
def test_the_verdict_comes_first_and_names_stay_text(opened, compared):
    page = opened(compared)
    page.wait_for_selector("#slice[data-slice]").hover()
    assert page.locator("h2").first.inner_text() == "Verdict: no-consensus"
    assert page.locator("script").count() == 2
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    for name in NAMES:
        assert name in page.inner_text("#sets")
        assert name in page.inner_text("main")
    assert "<script>" not in compared._repr_html_()
    assert "<script>" in str(compared)


def disc(states):
    return np.hypot(np.abs(states[:, 0] - 0.5) - 0.5, states[:, 1] - 0.5) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: harness.quantify(drift(theory=lambda s: 0.6 - s[0]), push, "learned", epsilon=0.05),
        lambda: harness.quantify(
            still(disc, 3, periodic=[0], failed=lambda s: s[1] + s[0] / 9 > 0.9),
            None,
            "learned",
            epsilon=0.02,
        ),
        lambda: harness.validate(
            still(lambda s: 0, 2), None, harness.Boxes([0.2, 0.1], [0.6, 0.9])
        ),
        lambda: harness.load(ROOT / "tests/formats/1/learned"),
        lambda: harness.from_runs(
            np.random.default_rng(0).random((500, 2)).cumsum(axis=1), np.zeros(500), epsilon=0.05
        ),
    ],
    ids=["one dimension", "periodic with a mask", "claimed boxes", "learned in format 1", "logs"],
)
def test_it_works_for_any_system(opened, make):
    result = make()
    assert len(set(assert_picture_agrees(opened(result), [result]))) >= 2


@pytest.mark.slow
def test_of_many_variables_those_that_matter_lead_and_the_rest_are_folded(opened):
    high, names = np.ones(12), [*NAMES, *"abcdefghi"]
    high[[9, 0, 2]] = 0.6, 0.7, 0.85
    system = still(lambda s: 0, 12, names=names)
    result = harness.validate(system, None, harness.Boxes(0 * high, high), epsilon=0.1)
    page = opened(result)
    page.set_viewport_size({"width": 375, "height": 700})
    assert_picture_agrees(page, [result])
    assert re.search(r"holds 35\.\d% of the starts", page.inner_text("#verdict"))
    assert f"most on g, {NAMES[0]} and {NAMES[2]}." in page.inner_text("#verdict")
    assert page.locator("#x option").all_inner_texts()[:3] == ["g", NAMES[0], NAMES[2]]
    assert page.locator("#sliders input:visible").count() == 5
    page.click("#folded summary")
    assert page.locator("#sliders input:visible").count() == 10
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_the_matplotlib_slice_shows_contains(compared):
    at = {"v0x": 0.9, "v0y": 0, "v1x": -0.9, "v1y": 0}
    axes = plots.slices(compared, "px", "py", at, zoom=False).axes[1]
    assert (axes.get_xlabel(), axes.get_title()) == ("px (m)", "=1+1")
    states = Slice.whole(compared.system.domain, [0, 1], np.array([0, 0, *at.values()])).states(300)
    expected = compared.results["=1+1"].safe_set.contains(states)
    np.testing.assert_array_equal(axes.images[0].get_array().ravel() == 0, expected)
    with pytest.raises(harness.InputError, match="did you mean 'v0x'"):
        plots.slices(compared, "v0xx")


def test_every_figure_is_written(compared, tmp_path):
    paths = plots.save_figures(compared, tmp_path)
    assert [path.stem for path in paths] == [
        "boundaries",
        "slices",
        "convergence",
        "influence",
        "failure_rates",
        "failure_map",
        "cross_failures",
        "counterexample",
    ]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)


def test_the_trade_off_is_drawn_with_one_star(tmp_path):
    result = harness.quantify(drift(), push, epsilon=0.05)
    curve, star = plots.trade_off(result).axes[0].lines[:2]
    assert list(curve.get_xdata()) == [row.share for row in result.trade_off]
    assert star.get_xdata() == pytest.approx([1 - result.excluded_share])
    harness.report(result, tmp_path / "report.html")
    assert 'id="trade-off"' in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_explorer_keeps_to_the_starts_and_passes_over_a_pinned_dimension(opened):
    starts = harness.Boxes([[2, 0, 0], [2, 0.6, 0.6]], [[2, 0.4, 0.4], [2, 1, 1]])
    with harness.Session(
        harness.Domain.from_bounds(starts=starts), horizon=1, epsilon=0.05
    ) as session:
        while not session.done:
            for trial in session.ask():
                session.tell(trial, bool(trial.start[1] > 0.8))
    page = opened(session.result)
    assert len(set(assert_picture_agrees(page, [session.result]))) == 2
    assert page.locator("#x option").all_inner_texts() == ["s1", "s2"]
    assert sum(session.result.influence.values()) == pytest.approx(1)
    assert session.result.influence["s0"] == 0 < 0.9 < session.result.influence["s1"]


@pytest.mark.slow
def test_the_picture_of_rules_agrees_with_contains(opened):
    result = harness.validate(still(lambda states: 0.0, 2), None, EVERY_OPERATOR, epsilon=0.1)
    assert len(set(assert_picture_agrees(opened(result), [result]))) == 2
