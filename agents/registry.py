"""`make`, which turns a name, a file or a model into a tester."""

import os
from pathlib import Path
from typing import Any

from agents.bundled import ADVERSARY
from harness import InputError, Tester
from harness.simulation.testers.adapters import adapt
from harness.simulation.testers.attackers import BangBang
from harness.simulation.testers.planner import Planner
from harness.simulation.testers.protocol import name_of
from harness.utils.arguments import checks_arguments
from harness.utils.errors import suggest

_SCRIPTED = {"cbf": "GoToGoal", "predictive": "Predictive", "random": "Uniform"}
_UNSHIELDED = "-unshielded"
_GENERIC = {"bang-bang": BangBang, "planner": Planner}
_FOR_ANY_SYSTEM = "random", *_GENERIC
_NAMES = [name + suffix for name in (*_SCRIPTED, *_GENERIC, "rl") for suffix in ("", _UNSHIELDED)]


@checks_arguments
def make(source: Any, *, shielded: bool | None = None, **options: Any) -> Tester:
    """A tester for `harness`.

    Args:
        source: "random", "bang-bang" or "planner", for any system; "cbf", "predictive" or "rl", for
            the two robots; the path of an exported `.npz`, an SB3 `.zip`, an `.onnx` policy or a
            training folder; or an SB3 model, a function or a tester. A name may end in
            "-unshielded".
        shielded: Whether to apply the two robots' shield. By default, as the name or file says.
        **options: For "predictive", `look_ahead` and `noise`. For "planner", `tries`. For a policy,
            `deterministic` (True). For an SB3 policy also `vec_normalize`, an object or a path, and
            `trust`, which allows unpickling a zip. That can run its code. For an ONNX policy only
            `output`, the name of the one that gives the action, and `actions`, what is done with
            it: "unchanged", "clip", "rescale" (from [-1, 1]) or "argmax".

    Returns:
        An object that follows `harness.Tester`.

    Raises:
        InputError: The name, file or an option is not known, or the file cannot be read safely.

    Example:
        >>> import agents
        >>> agents.make("planner", tries=64).name
        'planner'
    """
    try:
        tester, name, by_default = _unshielded(source, options)
    except TypeError as error:
        if "unexpected keyword" not in str(error):
            raise
        raise InputError(f"tester {source!r} has no option {str(error).split()[-1]}") from None
    if not (by_default if shielded is None else shielded):
        return tester
    from agents.shielded import Shielded  # here, so that other systems need not import numba

    is_generic = shielded is None and isinstance(source, str) and source in _FOR_ANY_SYSTEM
    return Shielded(tester, name, _only_on_two_robots=is_generic)


def _unshielded(source: Any, options: dict[str, Any]) -> tuple[Tester, str, bool]:
    """The tester, its name, and whether it is meant to be shielded."""
    tester: Any
    if isinstance(source, str) and source in _NAMES:
        base = source.removesuffix(_UNSHIELDED)
        if base in _SCRIPTED:
            from agents import scripted

            tester = getattr(scripted, _SCRIPTED[base])(name=source, **options)
        elif base in _GENERIC:
            tester = _GENERIC[base](name=source, **options)
        else:
            tester, _ = _from_file(ADVERSARY, options)
            tester.name = source
        return tester, source, base == source
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not path.exists() and Path(f"{path}.zip").exists():
            path = Path(f"{path}.zip")  # SB3's save() adds the suffix unasked
        if not path.exists():
            hint = "" if path.suffix else f"; {suggest(str(source), _NAMES)}"
            raise InputError(f"{str(source)!r} is neither a built-in tester nor a file{hint}")
        tester, shielded = _from_file(path, options)
        tester.name = path.stem
        return tester, tester.name, shielded
    if type(source).__module__.startswith(("stable_baselines3", "sb3_contrib")) or options:
        from agents.rl.tester import SB3Tester

        tester = SB3Tester(source, **options)
    else:
        tester = adapt(source)
    return tester, name_of(tester), False


def _from_file(path: Path, options: dict[str, Any]) -> tuple[Any, bool]:
    if path.is_dir():
        found = [path / name for name in ("policy.npz", "model.zip") if (path / name).exists()]
        if not found:
            raise InputError(f"{path} holds neither policy.npz nor model.zip")
        path = found[0]
    if path.suffix == ".npz":
        from agents.array_policy import ArrayPolicy

        policy = ArrayPolicy.load(path, **options)
        return policy, policy.shielded
    if path.suffix.lower() == ".onnx":
        from agents.onnx_policy import OnnxPolicy

        return OnnxPolicy(path, **options), False
    from agents.rl.loading import load_tester

    tester, note = load_tester(path, **options)
    return tester, note.get("shielded", False)
