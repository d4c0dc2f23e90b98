"""The command `safegym from-runs`, which certifies a set from logs and needs no simulator."""

from pathlib import Path
from typing import Any

import click

import harness
from harness.cli import options as shared
from harness.reports.publishing import publish
from harness.storage.folder import refuse_to_save_over


@click.command("from-runs")
@click.argument("source", metavar="LOGS")
@click.option("--failed", help="The column of failures. For Minari: terminated, or a key of infos.")
@click.option("--succeeded", help="The column of successes. A run without success is a failure.")
@click.option(
    "--states", metavar="A,B,...", help="The state's columns. Default: all other numbers."
)
@click.option("--run", help="The column that says which run a row is of.")
@click.option("--step", help="The column that orders a run's rows.")
@click.option(
    "--group",
    "groups",
    help="A column, such as a drive or a day, within which runs may not be independent.",
)
@click.option("--margin", "margins", help="A column that is smaller nearer to failure.")
@click.option(
    "--independent", is_flag=True, help="Each row is a separate run, even if it repeats another."
)
@click.option("--method", help="learned (the default) or rules.")
@shared.rule_options
@click.option("--epsilon", type=float, help="The failure probability to certify. Default: 0.001.")
@click.option("--beta", type=float, help="One minus the confidence. Default: 0.1.")
@click.option(
    "--seed",
    type=int,
    help=(
        "The seed that splits the runs into those for learning and those for testing. Default: 0."
    ),
)
@click.option("--out", type=shared.PATH, help="Save the result and its report in this folder.")
@shared.overwrite_option
@shared.csv_options
@shared.certified_gate
@shared.json_option
def from_runs(
    source: str,
    out: Path | None,
    overwrite: bool,
    require_certified: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Certify a set from recorded runs.

    LOGS is a CSV file with a row for each run or each step, or a Minari dataset's folder or id.
    """
    if out is not None:
        refuse_to_save_over(out, overwrite)
    given = {key: value for key, value in options.items() if value is not None}
    if "states" in given:
        given["states"] = [name.strip() for name in given["states"].split(",")]
    result = harness.from_runs(source, **given)
    if out is None:
        shared.show(result, as_json)
    else:
        result.save(out, overwrite=overwrite)
        shared.show_with_report(result, as_json, publish(result, out))
    shared.gate(require_certified, result.certified, "the set is not certified")
