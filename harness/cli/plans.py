"""Combines a study file with a command's flags, to give the system, testers and settings.

Every command that runs a simulator goes through a study `Plan`, so a flag means the same as the key
of the same name in a file.
"""

import re
from pathlib import Path
from typing import Any

import harness
from harness.cli.described_system import (
    completed,
    from_here,
    given_keys,
    subject_table,
    with_options,
)
from harness.execution.options import Execution
from harness.jobs.compare.pairs import VERSIONS
from harness.jobs.study.code import is_reference
from harness.jobs.study.loading import results_in
from harness.jobs.study.plan import Plan
from harness.jobs.study.schema import StudyFile, SystemTable
from harness.jobs.study.untrained import trained
from harness.simulation.testers.protocol import Named
from harness.utils.errors import InputError, suggest

_SETTINGS = "method", "epsilon", "beta", "delta", "seed", "max_runs", "edge_share"
_OF_RULES = "max_rules", "terms", "learned"
_EXECUTION = "out", "overwrite", "workers", "scheduler"


def plan_of(file: Path | None, flags: dict[str, Any]) -> Plan:
    """The plan of `file`, of `--env`, or else of the bundled study, with the flags applied."""
    keys, subjects = given_keys(flags), _names_given(flags, "subject", "subjects", "old", "new")
    if "env" in keys and file is not None:
        raise InputError("give a study file or --env, not both")
    quantify = {key: flags[key] for key in (*_SETTINGS, *_OF_RULES) if flags.get(key) is not None}
    # `validate` has its own --event, which is not a setting of the search.
    if flags.get("set_event") is not None:
        quantify["event"] = flags["set_event"]
    if quantify.keys() & {*_OF_RULES}:
        quantify.setdefault("method", "rules")
    challenge, source = not flags.get("no_challenge"), None
    if "env" in keys:
        title = re.sub(r"[^\w-]+", "-", Path(flags["env"] or keys["env"]).name)
        source = StudyFile.parse({"title": title, "system": completed(keys, flags, bool(subjects))})
    plan = Plan(
        source or file, quantify=quantify, env_kwargs=flags["env_kwargs"], challenge=challenge
    )
    study = plan.file
    system = study.system
    if keys and source is None:
        stated = system.model_dump(exclude_none=True)
        if "mujoco" in keys:
            keys["mujoco"] = stated.get("mujoco", {}) | keys["mujoco"]
        system = SystemTable.parse(stated | keys)
    changes: dict[str, Any] = {"system": system}
    if subjects:
        changes["subjects"] = {name: _subject(name, plan, system) for name in subjects}
    if testers := _names_given(flags, "testers"):
        changes["testers"] = {name: _tester(name, study) for name in testers}
    elif (name := flags.get("tester") or "").startswith("{"):
        changes["testers"] = study.testers | {name: _tester(name, study)}
    plan.file = study.model_copy(update=changes)
    return plan


def _names_given(flags: dict[str, Any], *keys: str) -> list[str]:
    """All of the names that were given with these flags, each of which may be repeated."""
    each = (flags.get(key) or () for key in keys)
    return [name for names in each for name in ([names] if isinstance(names, str) else names)]


def _tester(name: str, study: StudyFile) -> dict[str, Any]:
    if name in study.testers:
        return study.testers[name]
    return from_here(with_options(name) if name.startswith("{") else {"use": name})


def _subject(name: str, plan: Plan, system: SystemTable) -> dict[str, Any]:
    if name in (known := plan.file.subjects):
        return known[name]
    is_file = Path(name).suffix or Path(name).exists()
    if known and not (is_file or is_reference(name) or name.startswith("{")):
        raise InputError(f"no subject {name!r}; {suggest(name, known)}")
    with_kwargs = system.model_copy(update={"env_kwargs": system.env_kwargs | plan.env_kwargs})
    return subject_table(name, with_kwargs, plan.path.parent)


def two_subjects(plan: Plan, flags: dict[str, Any]) -> dict[str, str]:
    """The names of the old and the new version, from the flags or else from the study file."""
    names = _names_given(flags, *VERSIONS) or list(plan.file.subjects)
    if len(names) != len(VERSIONS):
        raise InputError(
            "name both versions, with --old and --new, or give a study file with two [subjects]"
        )
    return dict(zip(VERSIONS, names, strict=True))


def names_a_system(file: Path | None, flags: dict[str, Any]) -> bool:
    """Whether the user gave a study file, or any flag that describes a system."""
    return bool(file or given_keys(flags) or _names_given(flags, "subject", *VERSIONS))


def execution_of(plan: Plan, flags: dict[str, Any]) -> dict[str, Any]:
    given = {key: flags[key] for key in _EXECUTION if flags[key] is not None}
    given |= {"check": False} if flags["no_check"] else {}
    return {**dict(plan.file.faults), **given, "progress": not flags["quiet"]}


def system_and_tester(plan: Plan, flags: dict[str, Any]) -> tuple[harness.GymSystem, Named]:
    """The system and the tester that the flags choose. The tester is trained if need be."""
    system, (name, tester) = plan.system(flags["subject"]), plan.tester(flags["tester"])
    execution = Execution.parse(execution_of(plan, flags))
    return system, Named(name, trained({name: tester}, system, flags["subject"], execution)[name])


def only(values: list[Any], name: str) -> Any:
    """The single value of a setting that a study file may give as a list."""
    if len(values) > 1:
        raise InputError(f"the study lists several values of {name}; choose one with --{name}")
    return values[0]


def stored_result(folder: Path, owner: str | None, tester: str) -> harness.Result:
    """The result in `folder` for the tester `owner`, or else the only one, or else `tester`'s."""
    results = results_in(harness.load(folder))
    name = owner or (next(iter(results)) if len(results) == 1 else tester)
    if name not in results:
        raise InputError(f"say which set of {folder} with --set-of; {suggest(name, results)}")
    return results[name]
