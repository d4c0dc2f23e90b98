"""The command `safegym compare`, which compares two versions of a controller."""

from pathlib import Path
from typing import Any

import click

from harness.cli import options as shared
from harness.cli.options import users_prints_to_stderr
from harness.cli.plans import execution_of, plan_of, system_and_tester, two_subjects
from harness.jobs.compare.compare import compare_versions
from harness.jobs.compare.pairs import NEW, OLD
from harness.reports.publishing import publish

_SETTINGS = "tolerance", "beta", "seed", "max_runs", "search_runs", "share_noise"


@click.command()
@shared.file_argument
@shared.version_options
@shared.tester_option
@click.option(
    "--tolerance",
    type=float,
    help="The rise in the failure rate that still counts as no worse. Default: 0.01.",
)
@click.option("--beta", type=float, help="One minus the confidence. Default: 0.1.")
@shared.seed_option
@click.option(
    "--max-runs", type=int, help="The most runs, for both versions together. Default: 10000."
)
@click.option(
    "--search-runs",
    type=int,
    help="How many of those runs search for regions that got worse. 0 means none.",
)
@click.option(
    "--share-noise/--no-share-noise",
    default=None,
    help="Give both versions the same random noise. Default: on.",
)
@shared.system_options
@shared.execution_options
@shared.json_option
@shared.no_worse_gates
def compare(file: Path | None, **flags: Any) -> None:
    """Say whether a new version fails more than an old one, and where.

    The versions are --old and --new, or else the two [subjects] of the study FILE.
    With --out it saves the result and writes a report.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        labels = two_subjects(plan, flags)
        # If the tester needs training, train it on the new version. Training it on the old one
        # would make the new one look better than it is.
        new, tester = system_and_tester(plan, flags | {"subject": labels[NEW]})
        given = plan.compare_settings() | execution_of(plan, flags)
        given |= {key: flags[key] for key in _SETTINGS if flags[key] is not None}
        change = compare_versions({OLD: plan.system(labels[OLD]), NEW: new}, labels, tester, given)
        report = flags["out"] and publish(change, flags["out"])
    if report:
        shared.show_with_report(change, flags["as_json"], report)
    else:
        shared.show(change, flags["as_json"])
    shared.gate_on_changes([change], flags)
