"""From a command's flags to its plan, system, tester and stored set."""

from pathlib import Path
from typing import Any

import harness
from harness.base.errors import InputError, suggest
from harness.runs.execution import Execution
from harness.studies.loading import results_in
from harness.studies.plan import Plan
from harness.studies.untrained import trained
from harness.testers.protocol import Named

_SETTINGS = "method", "epsilon", "beta", "delta", "seed", "max_runs", "edge_share"
_OF_RULES = "max_rules", "terms", "learned"
_EXECUTION = "out", "overwrite", "workers", "scheduler"


def plan_of(file: Path | None, flags: dict[str, Any]) -> Plan:
    quantify = {key: flags[key] for key in (*_SETTINGS, *_OF_RULES) if flags.get(key) is not None}
    if quantify.keys() & {*_OF_RULES}:
        quantify.setdefault("method", "rules")
    challenge = not flags.get("no_challenge")
    return Plan(file, quantify=quantify, env_kwargs=flags["env_kwargs"], challenge=challenge)


def execution_of(plan: Plan, flags: dict[str, Any]) -> dict[str, Any]:
    given = {key: flags[key] for key in _EXECUTION if flags[key] is not None}
    given |= {"check": False} if flags["no_check"] else {}
    return {**dict(plan.file.faults), **given, "progress": not flags["quiet"]}


def system_and_tester(plan: Plan, flags: dict[str, Any]) -> tuple[harness.GymSystem, Named]:
    system, (name, tester) = plan.system(flags["subject"]), plan.tester(flags["tester"])
    execution = Execution.parse(execution_of(plan, flags))
    return system, Named(name, trained({name: tester}, system, flags["subject"], execution)[name])


def only(values: list[Any], name: str) -> Any:
    if len(values) > 1:
        raise InputError(f"the study lists several values of {name}; choose one with --{name}")
    return values[0]


def stored_result(folder: Path, owner: str | None, tester: str) -> harness.Result:
    results = results_in(harness.load(folder))
    name = owner or (next(iter(results)) if len(results) == 1 else tester)
    if name not in results:
        raise InputError(f"say which set of {folder} with --set-of; {suggest(name, results)}")
    return results[name]
