"""Importing a module registers its kinds."""

from tests.reference.kinds import (
    controllers,
    failure,
    plants,
    simulators,
    starts,
    stresses,
    wrappers,
)

__all__ = ["controllers", "failure", "plants", "simulators", "starts", "stresses", "wrappers"]
