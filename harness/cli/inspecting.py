"""The commands that work on files: `query`, `replay`, `report` and `init`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

import harness
from harness.cli.long_output import blocks_of, ensure_printable, print_csv, print_json
from harness.cli.options import (
    PATH,
    csv_options,
    json_option,
    overwrite_option,
    show,
    subject_option,
    system_options,
    together,
    users_prints_to_stderr,
    version_options,
)
from harness.cli.plans import names_a_system, plan_of
from harness.jobs.compare.change import Change
from harness.jobs.compare.pairs import VERSIONS
from harness.jobs.compare.side_by_side import side_by_side
from harness.jobs.replay import replay as replaying
from harness.jobs.study.loading import counterexample_groups, find_counterexample, results_in
from harness.jobs.study.plan import Plan
from harness.reports.publishing import publish
from harness.simulation.record import SystemRecord
from harness.storage.csv_files.table import read_table
from harness.storage.folder import make_folder, refuse_to_replace, write_atomically
from harness.storage.text import read_table_text
from harness.utils.display import Table, as_text
from harness.utils.errors import InputError

_TEMPLATE = Path(__file__).with_name("template.toml")

_study_option = together(
    click.option(
        "--study",
        "file",
        type=PATH,
        help="The study file that defines the system. Any code that it names is run.",
    ),
    system_options,
    subject_option,
)


@click.command()
@click.argument("folder", metavar="RESULT", type=PATH)
@click.argument("states_file", metavar="STATES.csv", type=PATH)
@click.option("--risk", is_flag=True, help="Add each learned set's estimated risk of failure.")
@click.option(
    "--fallback",
    is_flag=True,
    help="If the requested ε was not certified, use the set that was certified at a larger ε.",
)
@csv_options
@_study_option
@json_option
def query(
    folder: Path,
    states_file: Path,
    risk: bool,
    fallback: bool,
    decimal: str | None,
    encoding: str | None,
    file: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Say which states are in the certified sets of a stored result.

    It prints CSV: each state, whether each set contains it, and then the file's other columns.
    A set that was not certified contains no states.
    """
    stored = harness.load(folder)
    if names_a_system(file, flags):
        with users_prints_to_stderr():
            stored = harness.load(folder, plan_of(file, flags).system(flags["subject"]))
    results = results_in(stored)
    for name, result in results.items():
        if not result.certified:
            click.echo(f"safegym: {name}: {result.statement()}", err=True)
            results[name] = result.fallback if fallback and result.fallback else result
    domain = next(iter(results.values())).system.domain
    source = read_table_text(states_file, encoding)
    table = read_table(source, domain.units_by_name, decimal)
    for note in table.notes:
        click.echo(f"safegym: {note}", err=True)
    states = table.values
    held = {name: _in_blocks(result.safe_set.contains, states) for name, result in results.items()}
    if len(held) > 1:
        held["all"] = np.logical_and.reduce(list(held.values()))
    columns = [f"in_set_{name}" for name in held] if len(held) > 1 else ["in_set"]
    risks = {name: _in_blocks(result.risk, states) for name, result in results.items() if risk}
    columns += [f"risk_{name}" if len(risks) > 1 else "risk" for name in risks]
    others: dict[str, np.ndarray] = {}
    for name, cells in table.others:
        while name in others or name in columns:
            name += "_"
        others[name] = cells
    if as_json:
        print_json(
            {
                "names": domain.names,
                "states": states,
                "in_set": held,
                **({"risk": risks} if risk else {}),
                "other_columns": others,
                "notes": table.notes,
                "statements": {name: result.statement() for name, result in results.items()},
            }
        )
    else:
        header = [*domain.names, *columns, *others]
        ensure_printable(source.text, *header)
        print_csv(header, [*states.T, *held.values(), *risks.values(), *others.values()])


def _in_blocks(function: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    return np.concatenate([function(block) for block in blocks_of(states)])


@click.command()
@click.argument("folder", metavar="RESULT", type=PATH)
@click.argument("number", type=int, required=False)
@click.option("--out", type=PATH, help="Write an animation to this .gif file.")
@overwrite_option
@_study_option
@version_options
@json_option
def replay(
    folder: Path,
    number: int | None,
    out: Path | None,
    overwrite: bool,
    file: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run a stored counterexample again, or with no NUMBER list them.

    For a comparison of two versions, it runs both, side by side.
    """
    stored = harness.load(folder)
    if number is None and out is None:
        _list_counterexamples(stored, as_json)
        return
    group, counterexample = find_counterexample(stored, number or 0)
    with users_prints_to_stderr():
        plan = plan_of(file, flags) if names_a_system(file, flags) else None
        if isinstance(stored, Change):
            systems = [
                _stored_system(stored.systems[each], stored.labels[each], plan, flags, each)
                for each in VERSIONS
            ]
            asked: list[Any] = [*systems, stored.stored_pair(number or 0)]
        else:
            system = _stored_system(group.system, group.subject, plan, flags, "subject")
            asked = [system, counterexample]
        if out is None:
            play: Any = side_by_side if isinstance(stored, Change) else replaying.replay
            # A function's actions are not recorded, so its replay needs the tester itself.
            is_needed = plan and not counterexample.has_steps and group.tester in plan.file.testers
            played = play(
                *asked, tester=plan.tester(group.tester)[1] if plan and is_needed else None
            )
        else:
            from harness.reports.animation import animate, animate_pair

            refuse_to_replace(out, overwrite)
            make_folder(out.parent)
            play = animate_pair if isinstance(stored, Change) else animate
            played = play(*asked, out)
    text = f"{played}\n\nAnimation: {out}" if out else str(played)
    show(played.summary() | {"animation": out and str(out)}, as_json, text)


def _stored_system(
    record: SystemRecord, subject: str | None, plan: Plan | None, flags: dict[str, Any], flag: str
) -> harness.GymSystem:
    """The system on which to replay a stored run.

    The stored name of a subject may only select an entry of the study file. It is never treated as
    a path or as code, because loading a result must not run anything that the user did not name.
    """
    if plan is None:
        return replaying.rebuild(record)
    if flags[flag] is None and subject is not None and subject not in plan.file.subjects:
        raise InputError(
            "this run was made with a subject that the study file does not list, so name the "
            f"subject {subject!r} with --{flag}"
        )
    return plan.system(flags[flag] or subject)


def _list_counterexamples(stored: Any, as_json: bool) -> None:
    groups = [group for group in counterexample_groups(stored) if group.stored.failures]
    data = [
        {
            "source": g.source,
            "first": g.first_number,
            "stored": len(g.stored),
            "failures": g.stored.failures,
        }
        for g in groups
    ]
    rows = [
        [
            f"{g.first_number} to {g.first_number + len(g.stored) - 1}"
            if len(g.stored)
            else "none",
            g.source,
            f"{len(g.stored):,} of {g.stored.failures:,}",
        ]
        for g in groups
    ]
    text = as_text([Table(["numbers", "source", "stored"], rows)]) if rows else "No run failed."
    show({"counterexamples": data}, as_json, text)


@click.command()
@click.argument("folder", metavar="RESULT", type=PATH)
@click.option(
    "--figures", type=click.Choice(["png", "pdf"]), help="Also write the figures as files."
)
@json_option
def report(folder: Path, figures: str | None, as_json: bool) -> None:
    """Rebuild the HTML report and tables of a stored result."""
    stored = harness.load(folder)
    folder = folder if folder.is_dir() else folder.parent
    written = [publish(stored, folder)]
    if figures:
        from harness.reports.figures import save_figures

        written += save_figures(stored, folder / "figures", figures)
    show({"files": list(map(str, written))}, as_json, "\n".join(map(str, written)))


@click.command()
@click.argument("file", type=PATH, default="study.toml")
@overwrite_option
@json_option
def init(file: Path, overwrite: bool, as_json: bool) -> None:
    """Write a commented study file to start from."""
    refuse_to_replace(file, overwrite)
    make_folder(file.parent)
    write_atomically(file, _TEMPLATE.read_bytes())
    show({"file": str(file)}, as_json, f"Wrote {file}. Edit it, then run `safegym study` on it.")


COMMANDS = [query, replay, report, init]
