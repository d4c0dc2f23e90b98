"""The commands that run the simulator, such as `study`, `quantify` and `validate`.

With neither FILE nor --env, each uses the bundled study of the two robots.
"""

import sys
from pathlib import Path
from typing import Any

import click

import harness
from harness.cli import options as shared
from harness.cli.options import PATH, gate, show, users_prints_to_stderr
from harness.cli.plans import execution_of, only, plan_of, stored_result, system_and_tester
from harness.jobs.study.study import run_plan
from harness.jobs.study.untrained import Untrained
from harness.reports.publishing import publish
from harness.simulation.testers.protocol import Named
from harness.utils.errors import InputError
from harness.utils.ignored import warn_of_ignored

_common = shared.together(shared.system_options, shared.execution_options, shared.json_option)


@click.command()
@shared.file_argument
@click.option(
    "--subject", "subjects", multiple=True, help="A subject, in place of FILE's. May be repeated."
)
@click.option(
    "--tester", "testers", multiple=True, help="A tester, in place of FILE's. May be repeated."
)
@shared.guarantee_options
@shared.method_options
@_common
@shared.certified_gate
@click.option(
    "--no-challenge",
    is_flag=True,
    help="Do not try the built-in attackers on the set that the testers agree on.",
)
@click.option("--require-consensus", is_flag=True, help="Exit with 1 unless the testers agree.")
@shared.no_worse_gates
def study(file: Path | None, **flags: Any) -> None:
    """Quantify with every tester, compare them, and write a report.

    FILE is a study file, which may name Python code to run. Without it, the bundled study runs.
    Without --out, results go to results/NAME, where NAME is that of the file.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        flags["out"] = flags["out"] or Path("results", plan.path.stem)
        asks_for_changes = flags["require_no_worse"] or flags["require_no_regression"]
        if asks_for_changes and not (len(plan.subjects) > 1 and plan.file.compare.enabled):
            raise InputError("only a study that compares several subjects can be shown no worse")
        result = run_plan(plan, **execution_of(plan, flags))
        report = publish(result, flags["out"])
    shared.show_with_report(result, flags["as_json"], report)
    gate(flags["require_certified"], result.certified, "not every set is certified")
    gate(
        flags["require_consensus"],
        result.verdict == "consensus",
        f"the verdict is {result.verdict}",
    )
    all_compared = bool(result.changes) and not result.uncompared
    gate(asks_for_changes, all_compared, "not every subject was compared with the first")
    shared.gate_on_changes(result.changes, flags)


@click.command()
@shared.file_argument
@shared.tester_options
@shared.guarantee_options
@shared.method_options
@click.option(
    "--learned",
    type=click.Path(path_type=Path, resolve_path=True),
    help="Fit rules to this stored result, so that new runs are needed only to certify them.",
)
@_common
@shared.certified_gate
def quantify(file: Path | None, **flags: Any) -> None:
    """Find and certify the safe set for one tester.

    The system and settings are those of the study FILE, or of the bundled study.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        only(plan.sweep.epsilon, "epsilon")
        own = only(plan.settings(), "seed")
        ignored = plan.given(*plan.ignored(own))  # pass them on, so that the job warns about them
        settings = {**ignored, **dict(own), **execution_of(plan, flags)}
        result = harness.quantify(*system_and_tester(plan, flags), plan.method, **settings)
    show(result, flags["as_json"])
    gate(flags["require_certified"], result.certified, "the set is not certified")


@click.command()
@shared.file_argument
@click.option("--result", "folder", type=PATH, help="Test this stored set, not FILE's [claim].")
@shared.set_of_option
@click.option(
    "--rule",
    "rules",
    multiple=True,
    help="A rule of the set to test, such as 'abs(x) <= 1'. May be repeated.",
)
@click.option("--event", help="failure (the default) or failure-or-leaving.", default="failure")
@click.option(
    "--max-runs",
    "budget",
    type=int,
    help="Use a sequential test with at most this many runs, which allows some failures.",
)
@shared.tester_options
@shared.guarantee_options
@_common
@shared.certified_gate
def validate(file: Path | None, folder: Path | None, **flags: Any) -> None:
    """Test rules, a claimed domain or a stored set on fresh runs.

    The system is that of the study FILE, or of the bundled study.
    """
    if folder and flags["rules"]:
        raise click.UsageError("give either --result or --rule")
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        system, tester = system_and_tester(plan, flags)
        if folder:
            claim: Any = stored_result(folder, flags["set_of"], tester.name).safe_set
        else:
            claim = flags["rules"] or plan.claim()
        settings = {name: only(values, name) for name, values in plan.sweep} | plan.given("beta")
        settings |= {"event": flags["event"], "max_runs": flags["budget"]}
        if plan.given("event").get("event", flags["event"]) != flags["event"]:
            warn_of_ignored({"event": "validate takes it from --event, and not from [quantify]"})
        result = harness.validate(system, tester, claim, **settings, **execution_of(plan, flags))
    show(result, flags["as_json"])
    gate(flags["require_certified"], result.certified, "the set is not certified")


@click.command()
@shared.file_argument
@click.option("--runs", type=int, default=100_000, show_default=True)
@click.option("--method", "estimator", default="monte-carlo", help="monte-carlo or importance.")
@click.option(
    "--result", "folder", type=PATH, help="Also show the rate that this stored set implies."
)
@shared.set_of_option
@shared.tester_options
@shared.seed_option
@_common
def estimate(
    file: Path | None, runs: int, estimator: str, folder: Path | None, **flags: Any
) -> None:
    """Estimate the failure rate, with a 95% interval.

    The system is that of the study FILE, or of the bundled study.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        system, tester = system_and_tester(plan, flags)
        beside = stored_result(folder, flags["set_of"], tester.name) if folder else None
        asked: dict[str, Any] = {
            "runs": runs,
            "method": estimator,
            "seed": plan.sweep.seed[0],
            "beside": beside,
        }
        result = harness.estimate(system, tester, **asked | execution_of(plan, flags))
    show(result, flags["as_json"])


@click.command()
@shared.file_argument
@click.option("--max-runs", type=int, default=5000, show_default=True)
@click.option(
    "--actions",
    is_flag=True,
    help="Search the tester's actions too, within any constraint that the tester has.",
)
@click.option("--result", "folder", type=PATH, help="Search only within this stored set.")
@shared.set_of_option
@shared.tester_options
@shared.seed_option
@_common
def falsify(file: Path | None, folder: Path | None, actions: bool, **flags: Any) -> None:
    """Search for one failing run, in as few runs as possible.

    The system is that of the study FILE, or of the bundled study. If it names no tester, actions
    are searched as well as starts.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        system, tester = system_and_tester(plan, flags)
        within = stored_result(folder, flags["set_of"], tester.name).safe_set if folder else None
        result = harness.falsify(
            system,
            tester if flags["tester"] or plan.file.testers else None,
            max_runs=flags["max_runs"],
            seed=plan.sweep.seed[0],
            within=within,
            search_actions=actions or None,
            **execution_of(plan, flags),
        )
    show(result, flags["as_json"])


@click.command()
@shared.file_argument
@shared.tester_options
@shared.system_options
@shared.json_option
def check(file: Path | None, **flags: Any) -> None:
    """Try a system for a few runs, and say what is wrong with it.

    The exit status is 2 if an error is found.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        system, (name, tester) = plan.system(flags["subject"]), plan.tester(flags["tester"])
        checkup = harness.check(
            system, Named(name, "bang-bang" if isinstance(tester, Untrained) else tester)
        )
    show(checkup, flags["as_json"])
    sys.exit(0 if checkup.ok else 2)


COMMANDS = [study, quantify, validate, estimate, falsify, check]
