"""The HTML report: one file, with no outside resource."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from harness.jobs.certification.result import Result
from harness.jobs.compare.change import Change
from harness.jobs.replay.replay import CounterexampleGroup, can_rebuild
from harness.jobs.study.loading import comparisons_in, counterexample_groups, first_seed, results_in
from harness.jobs.study.study import Study
from harness.reports import figures, rate_figures
from harness.reports.answer import Explanation, SetAnswer
from harness.reports.boundary_figure import boundaries
from harness.reports.change_page import shown_change
from harness.reports.explorer import Explorer
from harness.reports.failure_times import failure_times
from harness.reports.palette import REGIONS
from harness.reports.slices import leading_pair
from harness.storage.folder import CHANGES_FOLDER
from harness.utils.display import Block, against, as_html
from harness.utils.errors import InputError
from harness.utils.notes import as_note
from harness.utils.percentages import (
    bound,
    percent,
)
from harness.utils.shell import command_line

MAX_DETAILED = 6  # comparisons; the rest appear in the overview only
_MAX_COUNTEREXAMPLES = 4


def render(stored: Any, folder: Path) -> str:
    """`folder` is where `stored` is saved, for the replay commands."""
    if isinstance(stored, Change):
        return _template("change.html").render(shown=shown_change(stored, folder))
    if not isinstance(stored, Result) and not comparisons_in(stored):
        raise InputError(
            "a report can be made of the result of quantify, validate, from_runs, consensus, "
            f"study or compare, but this is of type {type(stored).__name__}. For an estimate or a "
            "falsification, print it, or use its statement() or summary()"
        )
    drawn = getattr(stored, "fallback", None) or stored
    results = first_seed(getattr(stored, "headline", stored))
    first = next(iter(first_seed(getattr(stored, "headline", drawn)).values()))
    explained = {name: each for name, each in results.items() if each.influence}
    comparisons = comparisons_in(stored)
    detailed = [each for each in comparisons if each.settings["seed"] == first.settings["seed"]]
    if isinstance(stored, Study):  # the one that decides comes first
        detailed = [stored.headline, *(each for each in detailed if each is not stored.headline)]
    detailed = detailed[:MAX_DETAILED]
    explorer = Explorer()
    for comparison in detailed:
        explorer.add(comparison.short_label, comparison.results)
    if not comparisons:
        explorer.add("", results_in(drawn))

    answers = {name: SetAnswer.of(each) for name, each in results.items()}
    opening = stored.opening() if comparisons else stored.opening(with_rules=False)
    story = stored._story if isinstance(stored, Study) else None
    said = {text for answer in answers.values() for text in answer.notes}
    said |= set() if story else set(opening)
    texts = (text for each in detailed or [stored] for text in each.caveats())
    notes = dict.fromkeys(as_note(text) for text in texts if text not in said)

    return _template("report.html").render(
        answers=answers,
        opening=opening,
        explanation=Explanation(explained) if explained else None,
        pair=leading_pair(list(results.values())),
        changes=[
            shown_change(each, folder / CHANGES_FOLDER / str(number), stored.file)
            for number, each in enumerate(getattr(stored, "changes", ()))
        ],
        story=story,
        picture=None if story else _picture(drawn),
        pictures={each.subject: boundaries(each) for each in comparisons if story},
        failure_times=failure_times(results),
        assumptions=[note for note in notes if note.kind == "assumption"],
        advice=[note for note in notes if note.kind == "advice"],
        caveats=[note for note in notes if note.kind == "caveat"],
        title=getattr(stored, "title", "") or first.system.name,
        stored=stored,
        drawn=drawn,
        first=first,
        comparisons=comparisons,
        detailed=detailed,
        overview=stored if isinstance(stored, Study) and len(comparisons) > 1 else None,
        explorer=explorer.data(),
        colours=REGIONS,
        plots=figures,
        rate_plots=rate_figures,
        counterexamples=_counterexamples(stored, folder),
        groups=counterexample_groups(stored),
        list_command=command_line(["safegym", "replay", folder]),
    )


def _template(name: str) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("harness.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"html": _html, "image": _image, "percent": percent, "bound": bound}
    templates.filters["against"] = against
    return templates.get_template(name)


def _picture(stored: Any) -> Figure | None:
    try:
        return boundaries(stored)
    except InputError:  # a set that exists only as code, or no dimension to draw
        return None


def _counterexamples(stored: Any, folder: Path) -> list[dict[str, Any]]:
    """The longest of each group's first runs. Groups that broke the consensus come first."""
    broke = {
        id(check.counterexamples)
        for comparison in comparisons_in(stored)
        for check in [*comparison.cross_checks, *(comparison.challenges or [])]
        if check.standing == "above"
    }
    groups = [group for group in counterexample_groups(stored) if len(group.stored)]
    groups.sort(key=lambda group: id(group.stored) not in broke)
    shown, variables = [], figures.leading_variables(stored)
    for group in groups[:_MAX_COUNTEREXAMPLES]:
        index = int(group.stored.traces.steps[:200].argmax())
        number, run, domain = group.first_number + index, group[index], group.system.domain
        shown.append(
            {
                "number": number,
                "run": run,
                "start": domain.run_in_words(run.states[0].tolist(), run.seed),
                "figure": figures.run_figure(run, domain, variables) if run.has_steps else None,
                "command": _replay_command(stored, folder, group, number),
            }
        )
    return shown


def _replay_command(stored: Any, folder: Path, group: CounterexampleGroup, number: int) -> str:
    words: list[str | Path] = ["safegym", "replay", folder, str(number)]
    if group.system.has_steps:
        words += ["--out", f"crash-{number}.gif"]
    if not can_rebuild(group.system):
        words += ["--study", Path(getattr(stored, "file", None) or "STUDY.toml")]
    return command_line(words)


def _html(block: Block) -> Markup:
    return Markup(as_html([block]))


def _image(figure: Figure, description: str) -> Markup:
    file = io.BytesIO()
    figure.savefig(file, format="svg", dpi=200, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
    return Markup('<img src="{}" alt="{}">').format(source, description)
