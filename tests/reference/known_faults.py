"""Combinations that the harness gets wrong. None is generated, and each is a strict xfail.

Once one is fixed, delete its entry, and it joins the generated systems.
"""

from typing import NamedTuple


class KnownFault(NamedTuple):
    name: str
    kinds: dict[str, list[str]]  # by aspect; the first of each make the example
    seed: int = 0

    def is_in(self, recipe):
        return all(recipe.get(aspect) in names for aspect, names in self.kinds.items())


KNOWN_FAULTS = []
