"""A system under test, as jobs see it."""

from typing import TYPE_CHECKING, Any

from harness.space.domain import Domain


class System:
    domain: Domain
    horizon: int

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
