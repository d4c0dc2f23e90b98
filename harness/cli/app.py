"""The `safegym` command group, which collects the subcommands and handles their errors.

An error becomes a short message and an exit status, with no traceback unless one is asked for.
"""

import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from harness.cli import comparing, inspecting, recorded, running
from harness.utils import plugins
from harness.utils.errors import InputError, RunError, summarise
from harness.utils.ignored import IgnoredSetting
from harness.utils.symbols import spell_out_symbols

BAD_INPUT, BROKEN_RUN, INTERRUPTED = 2, 3, 130


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        wants_json = "--json" in context.args
        try:
            with _plain_warnings():
                return super().invoke(context)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            _stop(
                "the job was interrupted. If it has --out, it resumes when you run it again",
                INTERRUPTED,
                wants_json,
            )
        except Exception as error:
            if os.environ.get("SAFEGYM_TRACEBACK"):
                raise
            if isinstance(error, InputError):
                _stop(str(error), BAD_INPUT, wants_json)
            message = str(error) if isinstance(error, RunError) else summarise(error)
            _stop(f"{message}; set SAFEGYM_TRACEBACK=1 for details", BROKEN_RUN, wants_json)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print warnings about ignored settings without Python's file name and line number."""
    show_others = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any) -> None:
        if category is IgnoredSetting:
            click.echo(f"safegym: warning: {message}", err=True)
        else:
            show_others(message, category, *place)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _stop(message: str, status: int, wants_json: bool) -> NoReturn:
    click.echo(f"safegym: {message}", err=True)
    if wants_json:
        click.echo(json.dumps({"error": message, "status": status}))
    sys.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="safegym-harness")
def safegym() -> None:
    """Find where a black-box controller is safe, certify it, and check that testers agree.

    Start with `safegym demo`.

    The exit status is 0 on success, 1 if a --require-... flag was not met, 2 for bad input, and 3
    if the simulator raised an error or hung.
    """


for _command in [*running.COMMANDS, comparing.compare, recorded.from_runs, *inspecting.COMMANDS]:
    safegym.add_command(_command)


def _unavailable(name: str, error: InputError) -> click.Command:
    """A placeholder for a plugin's command that could not be loaded. Running it says why."""

    def refuse() -> None:
        raise error

    any_arguments = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, any_arguments, refuse, help=f"Not available: {error}.")


def main(arguments: list[str] | None = None) -> None:
    for entry in plugins.commands():
        try:
            safegym.add_command(plugins.load(entry))
        except InputError as error:  # the other commands must still work
            safegym.add_command(_unavailable(entry.name, error))
    if hasattr(sys.stdout, "reconfigure"):  # escape any character that the console cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    for stream in (sys.stdout, sys.stderr):
        spell_out_symbols(stream)
    safegym(arguments, prog_name="safegym")
