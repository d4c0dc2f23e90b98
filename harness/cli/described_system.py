"""Builds a study file's [system] table from flags such as `--env` and `--horizon`.

This lets a user test a system without writing a study file, or override the one in a file.
"""

import tomllib
from contextlib import closing
from pathlib import Path
from typing import Any

import click
import gymnasium

from harness.jobs.study.code import CodeLoader, is_reference
from harness.simulation.environments.making import make
from harness.systems.arguments import says_what_failure_is
from harness.systems.description import Description
from harness.systems.mujoco.model_file import is_model_file
from harness.systems.replacing import takes_subject
from harness.utils.errors import InputError

_KEYS = "env", "horizon", "terminated", "failed", "failed_info", "must_succeed", "requirement"
_ROBOT_KEYS = "spread", "push", "force"
_ASK_FOR_FAILURE = (
    "say what failure is: --terminated failure, if the environment ends a run only when it goes "
    "wrong; --failed-info KEY, for a key of its info; --failed FILE.py:FUNCTION, of one state; "
    "--must-succeed terminated or --must-succeed KEY, if it has to reach a goal in time; or "
    '--requirement "always(s0 < 1)"'
)


def given_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """The keys of [system] that the flags give."""
    table = {key: flags[key] for key in _KEYS if flags.get(key) is not None}
    if robot := {key: flags[key] for key in _ROBOT_KEYS if flags.get(key) is not None}:
        table["mujoco"] = robot
    return {key: from_here(value) for key, value in (flags.get("system_keys", {}) | table).items()}


def from_here(value: Any) -> Any:
    """Make file paths absolute, so that they are relative to the shell and not to a study file."""
    if isinstance(value, dict):
        return {key: from_here(part) for key, part in value.items()}
    if isinstance(value, str):
        file = value.rpartition(":")[0] if is_reference(value) else value
        if Path(file).suffix and Path(file).is_file():
            return str(Path(file).resolve()) + value[len(file) :]
    return value


def completed(table: dict[str, Any], flags: dict[str, Any], has_subject: bool) -> dict[str, Any]:
    """Fill in `table` from the environment, and print what was filled in.

    If something is still missing, one error lists all of the flags that are needed.
    """
    # A model file has no defaults, and `from_mujoco` says what is missing.
    if is_model_file(table["env"]):
        return table
    with closing(_make(table["env"], flags["env_kwargs"], Path())) as env:
        stated, name = Description.of(env).arguments | table, flags["env"] or table["env"]
        limit = _time_limit(env)
        is_robot = hasattr(env.unwrapped, "init_qpos")
        is_described = hasattr(env.unwrapped, "safety_description")
    has_failure = says_what_failure_is(stated) or stated.keys() & {"failed_ball", "failed_boxes"}
    missing, taken, table = [], [], dict(table)
    if not (has_subject or is_described or flags.get("tester") or "subject" in table):
        missing.append("name the controller with --subject, a policy's file or FILE.py:FUNCTION")
    if "mujoco" in table and not is_robot:
        missing.append("leave out --spread, --push and --force, which are for MuJoCo robots")
    if is_robot and not is_described:
        table.setdefault("mujoco", {})
        if not has_failure and "terminated" not in stated:
            taken.append("a run fails when the robot ends it as unhealthy")
    elif not has_failure:
        missing.append(_ASK_FOR_FAILURE)
    if "horizon" not in stated and limit:
        table["horizon"] = limit
        taken.append(f"a run has {limit:,} steps, its time limit (or give --horizon)")
    elif "horizon" not in stated:
        missing.append("say how many steps a run has, with --horizon")
    if not stated.keys() & {"starts", "low"} and "spread" not in table.get("mujoco", {}):
        table["starts"] = "reset"
        taken.append("starts are those of its own reset" + " (or give --spread)" * is_robot)
    if missing:
        raise InputError(f"for {name}, {'. Also '.join(missing)}")
    if taken:
        click.echo(f"safegym: taken from {name}: {'; '.join(taken)}.", err=True)
    return table


def subject_table(subject: str, system: Any, folder: Path) -> dict[str, Any]:
    """The [subjects] entry for a subject that was given as a flag.

    It goes in `env_kwargs` if the environment runs the subject itself.
    """
    table = {"subject": from_here(with_options(subject) if subject.startswith("{") else subject)}
    if system.env is None or system.subject is not None or is_model_file(system.env):
        return table
    with closing(_make(system.env, system.env_kwargs, folder)) as env:
        is_its_own = takes_subject(type(env.unwrapped), system.env_kwargs)
    return {"env_kwargs": table} if is_its_own else table


def with_options(text: str) -> Any:
    """Parse a subject or tester that is written as an inline TOML table."""
    try:
        return tomllib.loads(f"subject = {text}")["subject"]
    except (tomllib.TOMLDecodeError, RecursionError):
        example = "{use = 'model.zip', vec_normalize = 'statistics.pkl'}"
        raise InputError(f"a subject or tester with options is written as {example}") from None


def _time_limit(env: gymnasium.Env) -> int | None:
    """The environment's time limit. `make` removes it, so the registry is consulted too."""
    registered = gymnasium.registry.get(getattr(env.unwrapped.spec, "id", ""))
    limits = (getattr(spec, "max_episode_steps", None) for spec in (env.spec, registered))
    return next((limit for limit in limits if limit and limit > 0), None)


def _make(env: str, env_kwargs: dict[str, Any], folder: Path) -> Any:
    source = CodeLoader(folder).resolve(env) if is_reference(env) else env
    return make(source, _without_subject(env_kwargs))


def _without_subject(env_kwargs: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in env_kwargs.items() if key != "subject"}
