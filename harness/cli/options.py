"""The flags that several commands share, and helpers that print results and set the exit status."""

import ast
import ctypes
import json
import os
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import click

from harness.utils.display import Block, Displayed, as_text
from harness.utils.options import check_size

PATH = click.Path(path_type=Path)
Decorator = Callable[[Any], Any]


def together(*options: Decorator) -> Decorator:
    """Combine several click options into one decorator."""

    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _assignments(_context: Any, _option: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    """Parse repeated KEY=VALUE flags into a dict."""
    values = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"{text!r} should be KEY=VALUE")
        try:
            check_size(parsed := _literal(value))
        except (RecursionError, ValueError):
            raise click.BadParameter(
                f"{key} is nested too deep, or is too large a number"
            ) from None
        values[key.strip()] = parsed
    return values


def _literal(text: str) -> Any:
    """Parse a TOML or Python literal, or else return the text itself. No code is run."""
    for spelling in (text, text.lower() if text.strip().lower() in ("true", "false") else text):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {spelling}")["value"]
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return ast.literal_eval(text.strip())
    return text


def _numbers(_context: Any, _option: Any, text: str | None) -> list[float] | None:
    try:
        return (
            None if text is None else [float(x) for x in text.strip("[]").replace(",", " ").split()]
        )
    except ValueError:
        raise click.BadParameter(f"{text!r} should be numbers separated by commas") from None


file_argument = click.argument("file", type=PATH, required=False)
json_option = together(
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of text."),
    click.option(
        "--verbose",
        is_flag=True,
        expose_value=False,
        callback=lambda context, _, verbose: context.meta.update(verbose=verbose),
        help="Print every figure and caveat.",
    ),
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace what is already there.")
env_option = click.option(
    "--set",
    "env_kwargs",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_assignments,
    help="An argument of the environment, such as gamma=10. May be repeated.",
)
system_options = together(
    click.option("--env", help="In place of FILE: a Gymnasium id, or FILE.py:FUNCTION."),
    env_option,
    click.option("--horizon", type=int, help="The steps in a run. Default: its time limit."),
    click.option(
        "--terminated",
        type=click.Choice(["failure", "success"]),
        help="What it means when the environment terminates.",
    ),
    click.option("--failed", metavar="FILE.py:FUNCTION", help="Whether a state is a failure."),
    click.option("--failed-info", metavar="KEY", help="A key of info that is true on failure."),
    click.option(
        "--must-succeed",
        metavar="terminated|KEY",
        help="A run fails unless it terminates, or this key of info is true, by the horizon.",
    ),
    click.option(
        "--requirement",
        metavar="FORMULA",
        help="A temporal logic formula that every run must satisfy.",
    ),
    click.option(
        "--spread", type=float, help="MuJoCo: how far starts may be from the initial state."
    ),
    click.option("--push", metavar="BODY", help="MuJoCo: the body that the tester may push."),
    click.option("--force", type=float, help="MuJoCo: the largest push, in newtons."),
    click.option(
        "--system",
        "system_keys",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_assignments,
        help="Any other key of [system]. May be repeated.",
    ),
)
_A_SUBJECT = "One of FILE's [subjects], a policy's file, or FILE.py:FUNCTION."
subject_option = click.option("--subject", help=_A_SUBJECT)
version_options = together(
    click.option("--old", metavar="SUBJECT", help=f"The old version. {_A_SUBJECT}"),
    click.option("--new", metavar="SUBJECT", help="The new version, in the same forms as --old."),
)
tester_option = click.option(
    "--tester",
    help="A tester in FILE, a built-in name or a policy's file. Default: the first in FILE.",
)
tester_options = together(tester_option, subject_option)
csv_options = together(
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if unclear."),
    click.option("--encoding", help="The file's code page, such as cp1250, if it is not Unicode."),
)
set_of_option = click.option(
    "--set-of", metavar="TESTER", help="Use this tester's set, if the result has several."
)
seed_option = click.option("--seed", type=int, help="The random seed, in place of FILE's.")
guarantee_options = together(
    click.option(
        "--epsilon", type=float, help="The failure probability to certify, in place of FILE's."
    ),
    click.option("--beta", type=float, help="One minus the confidence, in place of FILE's."),
    seed_option,
)
rule_options = together(
    click.option("--max-rules", type=int, help="For --method rules: the most rules. Default: 8."),
    click.option(
        "--terms",
        type=int,
        help="For --method rules: the most variables in one rule. Default: 2.",
    ),
)
method_options = together(
    click.option("--method", help="learned, rules or cover, in place of FILE's."),
    rule_options,
    click.option(
        "--event",
        "set_event",
        help="What to bound: failure, or failure-or-leaving to count leaving the set too.",
    ),
    click.option(
        "--edge-share", type=float, help="Also certify this riskiest fraction of the set."
    ),
    click.option(
        "--delta",
        callback=_numbers,
        metavar="A,B,...",
        help="For --method cover: the half-width of a cell in each dimension.",
    ),
    click.option("--max-runs", type=int, help="The most runs for each set."),
)
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress.")
execution_options = together(
    click.option("--out", type=PATH, help="Checkpoint and save in this folder; resume from it."),
    overwrite_option,
    click.option("--workers", type=int, help="Local processes to run on."),
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run on."),
    click.option("--no-check", is_flag=True, help="Skip the check that runs are independent."),
    quiet_option,
)
certified_gate = click.option(
    "--require-certified", is_flag=True, help="Exit with 1 unless certified."
)
no_worse_gates = together(
    click.option("--require-no-worse", is_flag=True, help="Exit with 1 if worse or undecided."),
    click.option(
        "--require-no-regression", is_flag=True, help="Exit with 1 also if a region got worse."
    ),
)


@contextmanager
def users_prints_to_stderr() -> Iterator[None]:
    """Send whatever the user's code prints to standard error, so that it cannot corrupt JSON.

    The file descriptor is redirected too, which covers workers and simulators that print from C.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def text_of(result: Displayed, brief: list[Block] | None = None) -> str:
    is_verbose = click.get_current_context().meta.get("verbose")
    return as_text(result.blocks() if is_verbose else brief or result.brief())


def show(result: Any, as_json: bool, text: str | None = None) -> None:
    """Print a result as JSON or as text. A plain dict needs `text` for the second."""
    if as_json:
        click.echo(json.dumps(result if isinstance(result, dict) else result.summary(), indent=1))
    else:
        click.echo(text_of(result) if text is None else text)


def show_with_report(
    result: Any, as_json: bool, report: Path, brief: list[Block] | None = None
) -> None:
    show(
        result.summary() | {"report": str(report)},
        as_json,
        f"{text_of(result, brief)}\n\nReport: {report}",
    )


def gate(asked: bool, met: bool, complaint: str) -> None:
    """Exit with status 1 if a --require-... flag was given (`asked`) and is not `met`."""
    if asked and not met:
        click.echo(f"safegym: {complaint}", err=True)
        sys.exit(1)


def gate_on_changes(changes: Iterable[Any], flags: dict[str, Any]) -> None:
    """Apply --require-no-worse and --require-no-regression to each comparison."""
    anywhere = flags["require_no_regression"]
    for each in changes:
        complaint = f"{each.title}: the verdict is {each.verdict}"
        gate(flags["require_no_worse"] or anywhere, each.is_no_worse, complaint)
        was_searched = each.settings["search_runs"] > 0
        gate(anywhere, was_searched, f"{complaint}, but with no search runs no region was tried")
        gate(anywhere, not each.regressions, f"{complaint}, but a region got worse")
