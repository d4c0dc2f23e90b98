"""Implements `vary` for MuJoCo: sets or scales a model's masses, friction and damping."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.simulation.state_access import SetParameters
from harness.utils.display import listed
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption

_MASSES = "body_mass", "body_inertia"
_SCALES = {
    "mass_scale": _MASSES,
    "friction_scale": ("geom_friction", "pair_friction"),
    "damping_scale": ("dof_damping",),
}
# These are scaled too where a model uses them. Older versions of MuJoCo lack some of them.
_RARER_ARRAYS = {
    "friction_scale": ("flex_friction",),
    "damping_scale": (
        *("dof_dampingpoly", "tendon_damping", "tendon_dampingpoly"),
        *("actuator_damping", "actuator_dampingpoly", "flex_damping", "flex_edgedamping"),
    ),
}


def named_bodies(model: Any) -> dict[str, int]:
    return {
        model.body(index).name: index for index in range(1, model.nbody) if model.body(index).name
    }


def physics_setter(model: Any, vary: Mapping[str, Any]) -> SetParameters:
    """The `set_parameters` function for `vary`. Raises an error for a name that is not known."""
    bodies = {
        f"{name}_mass": index
        for name, index in named_bodies(model).items()
        if model.body_mass[index]
    }
    for name in vary:
        if name not in _SCALES and name not in bodies:
            known = f"{', '.join([*_SCALES, *bodies])}; for others give set_parameters"
            raise InputError(f"{name!r} cannot be varied; the choices are {known}")
        if "mass" in name and not np.min(vary[name]) > 0:
            raise InputError(f"{name} must be above zero")
    arrays = [array for each in _SCALES.values() for array in each]
    rarer = [array for name in vary for array in _RARER_ARRAYS.get(name, ())]
    arrays += [array for array in rarer if np.any(getattr(model, array, 0))]
    return _Physics({array: getattr(model, array).copy() for array in arrays}, bodies)


def notes_on_what_is_not_scaled(model: Any, vary: Mapping[str, Any]) -> list[Note]:
    """Notes on parts of the model that a scale does not cover, though its name suggests so."""
    velocity_gains = model.actuator_biasprm[:, 2], model.actuator_gainprm[:, 2]
    left_alone = {
        "friction_scale": {
            "the frictionloss of joints": model.dof_frictionloss,
            "the frictionloss of tendons": model.tendon_frictionloss,
        },
        "damping_scale": {
            "the velocity gains (kv) of actuators": velocity_gains,
            "the drag of the surrounding fluid": (model.opt.viscosity, model.opt.density),
        },
    }
    notes = []
    for name in vary:
        if parts := [part for part, values in left_alone.get(name, {}).items() if np.any(values)]:
            text = f"{name} did not scale {listed(parts, 'or')}. To do so, give set_parameters."
            notes.append(assumption(f"not scaled by {name}", text, parts=parts))
    return notes


@dataclass(frozen=True, eq=False)
class _Physics:
    """Applies one run's parameters to the model.

    Scales must not compound, so each call first undoes the one before. A value that the environment
    has changed since then, as domain randomisation does, is kept and becomes the value that is
    scaled.
    """

    # The original arrays, so that editing the model changes the digest.
    first: dict[str, np.ndarray]
    bodies: dict[str, int]  # from a parameter such as "torso_mass" to the body's index

    def __call__(self, env: Any, values: dict[str, float]) -> None:
        import mujoco

        model = (robot := env.unwrapped).model
        arrays = {array: getattr(model, array) for array in self.first}
        for array, (own, written) in getattr(robot, "_varied", {}).items():
            np.copyto(arrays[array], own, where=arrays[array] == written)
        before = {array: held.copy() for array, held in arrays.items()}
        for name in sorted(values, key=_SCALES.__contains__):  # set masses first, then scale
            for array in arrays.keys() & {*_SCALES.get(name, ()), *_RARER_ARRAYS.get(name, ())}:
                arrays[array] *= values[name]
            if (body := self.bodies.get(name)) is not None:
                model.body_inertia[body] *= values[name] / model.body_mass[body]
                model.body_mass[body] = values[name]
        robot._varied = {array: (before[array], held.copy()) for array, held in arrays.items()}
        if any(_SCALES.get(name, _MASSES) is _MASSES for name in values):
            if not hasattr(robot, "_spare_data"):  # mj_setConst overwrites the state it is given
                robot._spare_data = mujoco.MjData(model)
            mujoco.mj_setConst(model, robot._spare_data)
