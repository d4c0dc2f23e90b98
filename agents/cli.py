"""The commands that this package adds to `safegym`."""

from pathlib import Path
from typing import Any

import click

import agents
from agents.demo import in_plain_words, run_demo
from harness.cli import options as shared
from harness.cli.options import (
    PATH,
    gate,
    json_option,
    overwrite_option,
    show,
    users_prints_to_stderr,
)
from harness.cli.plans import execution_of, names_a_system, only, plan_of, stored_result
from harness.jobs.study.untrained import Untrained
from harness.reports.publishing import publish
from harness.simulation.testers.adapters import as_tester
from harness.simulation.testers.protocol import has_shield

_TRAINING = (
    *("algorithm", "steps", "shielded", "starts", "width", "seed", "checkpoint_every"),
    *("evaluation_runs", "env_kwargs", "overwrite"),
)


@click.command()
@click.option("--epsilon", type=float, help="In place of its own. A larger one is quicker.")
@shared.seed_option
@shared.execution_options
@json_option
def demo(as_json: bool, no_check: bool, quiet: bool, **flags: Any) -> None:
    """Find where a robot is safe against three testers, and write a report. Start here.

    It takes about two minutes. Results go to results/demo unless --out is given.
    """
    out = flags.pop("out") or Path("results", "demo")
    given = {key: value for key, value in flags.items() if value is not None}
    quantify: dict[str, Any] = {key: given.pop(key) for key in ("epsilon", "seed") if key in given}
    study = run_demo(out, quantify, check=not no_check, progress=not quiet, **given)
    shared.show_with_report(study, as_json, publish(study, out), in_plain_words(study))


@click.command()
@shared.file_argument
@click.option(
    "--out", type=PATH, help="The folder for the policy. Default: results/NAME-adversary."
)
@shared.subject_option
@click.option("--algorithm", type=click.Choice(["ppo", "sac"]), help="Default: ppo.")
@click.option(
    "--steps", type=int, help="Environment steps. Default: 2000000, or fewer if they are slow."
)
@click.option(
    "--shielded/--unshielded", default=None, help="The CBF shield. Default: on, without FILE."
)
@click.option("--starts", help="uniform (the default), near-barrier, or a result's folder.")
@click.option("--width", type=int, help="Units in each of two hidden layers. Default: 64.")
@click.option("--seed", type=int, help="Default: 0.")
@click.option("--checkpoint-every", type=int, help="Steps. Default: a quarter of the usual steps.")
@click.option("--evaluation-runs", type=int, help="For the closing evaluation.")
@shared.system_options
@overwrite_option
@shared.quiet_option
@json_option
def train(file: Path | None, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Train an RL adversary for the system of the study FILE, or for the two robots."""
    has_system = names_a_system(file, flags)
    if not has_system and out is None:
        raise click.UsageError("give a study FILE or --env, or --out")
    given = {key: flags[key] for key in _TRAINING if flags[key] is not None}
    with users_prints_to_stderr():
        if has_system:
            plan = plan_of(file, flags)
            del given["env_kwargs"]
            given["system"] = plan.system(flags["subject"])
            out = out or Path("results", f"{plan.path.stem}-adversary")
        training = agents.train(str(out), progress=not flags["quiet"], **given)
    show(training, as_json)


@click.command("worst-case")
@shared.file_argument
@shared.subject_option
@shared.guarantee_options
@click.option("--edge-share", type=float, help="Also certify this riskiest share of the set.")
@click.option("--max-runs", type=int, help="The budget, for every simulated run.")
@click.option("--rounds", type=int, help="The most attackers to add. Default: 3.")
@click.option("--steps", type=int, help="To train each RL attacker; 0 for planners only.")
@click.option("--tries", type=int, help="A planner's rehearsals from each start.")
@click.option(
    "--shielded/--unshielded", default=None, help="Default: as all of FILE's testers are."
)
@shared.system_options
@shared.execution_options
@shared.certified_gate
@json_option
def worst_case(file: Path | None, **flags: Any) -> None:
    """Certify the set that survives the worst testers that can be found, and write a report.

    The system is that of the study FILE, or of the bundled study. Its testers begin the pool.
    Results go to results/NAME-worst-case unless --out is given.
    """
    with users_prints_to_stderr():
        plan = plan_of(file, flags)
        flags["out"] = flags["out"] or Path("results", f"{plan.path.stem}-worst-case")
        system = plan.system(flags["subject"])
        named = plan.testers() if plan.file.testers else {}
        testers = {name: each for name, each in named.items() if not isinstance(each, Untrained)}
        if flags["shielded"] is None:
            shields = [has_shield(as_tester(each, system)) for each in testers.values()]
            flags["shielded"] = bool(shields) and all(shields)
        names = "max_runs", "rounds", "steps", "tries", "shielded"
        asked = {name: flags[name] for name in names if flags[name] is not None}
        asked |= {name: only(values, name) for name, values in plan.sweep}
        asked |= plan.given("beta", "edge_share") | execution_of(plan, flags)
        result = agents.worst_case(system, testers, **asked)
        report = publish(result, flags["out"])
    shared.show_with_report(result, flags["as_json"], report)
    gate(flags["require_certified"], result.certified, "the set is not certified")


@click.command()
@click.argument("model", type=PATH)
@click.argument("out", type=PATH)
@shared.set_of_option
@click.option("--fallback", is_flag=True, help="Where ε was missed, write the fallback's set.")
@click.option("--vec-normalize", type=PATH, help="The VecNormalize file it was trained under.")
@click.option("--shielded/--unshielded", default=None, help="Default: as `train` trained it.")
@click.option("--trust", is_flag=True, help="Unpickle MODEL if need be. That can run its code.")
@overwrite_option
@json_option
def export(
    model: Path, out: Path, set_of: str | None, fallback: bool, as_json: bool, **options: Any
) -> None:
    """Export an SB3 zip to an .npz that runs without torch, or a result's set to an .onnx."""
    if out.suffix.lower() == ".onnx":
        result = stored_result(model, set_of, "")
        if fallback and result.fallback:
            click.echo(f"safegym: {result.statement()}", err=True)
            result = result.fallback
        result.export(out, overwrite=options["overwrite"])
    else:
        agents.export(model, out, **options)
    show({"file": str(out)}, as_json, f"Wrote {out}")
