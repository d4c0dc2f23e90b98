"""The commands that this package adds to `safegym`."""

from pathlib import Path
from typing import Any

import click

import agents
from harness.cli.options import PATH, env_option, json_option, overwrite_option, show


@click.command()
@click.option("--out", type=PATH, required=True, help="The folder for the policy.")
@click.option("--algorithm", type=click.Choice(["ppo", "sac"]), help="Default: ppo.")
@click.option("--steps", type=int, help="Environment steps. Default: 2000000.")
@click.option("--shielded/--unshielded", default=True, help="Apply the CBF shield (the default).")
@click.option("--starts", help="uniform (the default), near-barrier, or a result's folder.")
@click.option("--width", type=int, help="Units in each of two hidden layers. Default: 64.")
@click.option("--seed", type=int, help="Default: 0.")
@click.option("--checkpoint-every", type=int, help="Steps. Default: 500000.")
@click.option("--evaluation-runs", type=int, help="For the closing evaluation. Default: 50000.")
@env_option
@overwrite_option
@json_option
def train(as_json: bool, **options: Any) -> None:
    """Train an RL adversary for the two-robot scenario."""
    given = {key: value for key, value in options.items() if value is not None}
    show(agents.train(progress=True, **given), as_json)


@click.command()
@click.argument("model", type=PATH)
@click.argument("out", type=PATH)
@click.option("--vec-normalize", type=PATH, help="The VecNormalize file it was trained under.")
@click.option("--shielded/--unshielded", default=None, help="Default: as `train` trained it.")
@click.option("--trust", is_flag=True, help="Unpickle MODEL if need be. That can run its code.")
@overwrite_option
@json_option
def export(model: Path, out: Path, as_json: bool, **options: Any) -> None:
    """Export an SB3 zip to an .npz that runs without torch."""
    agents.export(model, out, **options)
    show({"file": str(out)}, as_json, f"Wrote {out}")
