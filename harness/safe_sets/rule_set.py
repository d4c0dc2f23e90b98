"""A set that people can read: the starts that meet a few inequalities."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harness.domain.domain import Domain
from harness.safe_sets.learned_set import ScoredSet
from harness.safe_sets.rules import Rules
from harness.storage.codec import stored
from harness.utils.display import listed
from harness.utils.errors import InputError


@stored("rule-set")
@dataclass(frozen=True, eq=False, repr=False)
class RuleSet(ScoredSet):
    """The text alone decides what is in it. The network that it was fitted to gives the risks."""

    inequalities: Rules

    @classmethod
    def from_text(cls, domain: Domain, given: Any) -> Self:
        return cls(domain, None, Rules.read(given, domain.names))

    @property
    def rules(self) -> list[str]:
        return list(self.inequalities.texts)

    @property
    def is_written_out(self) -> bool:
        return True

    def rules_with_units(self) -> list[tuple[str, str]]:
        """Each rule, and what a reader must know of its names: "gap in m, speed in m/s"."""
        each = (Rules([text], self.inequalities.names) for text in self.rules)
        return [(str(rule), self._legend(rule.dims, with_ranges=False)) for rule in each]

    def definition(self) -> str:
        """The set in words. The starts' ranges are given, since a rule alone would claim more."""
        starts = "the starts" + " outside the failure set" * self.domain.has_failure_set
        if not self.rules:
            return f"The set has no rules: it is all {starts}."
        legend = self._legend(self.inequalities.dims, with_ranges=True)
        if any(map(self._range_is_estimated, self.inequalities.dims)):
            legend += " (as estimated from a sample of starts)"
        return f"The set is those of {starts} where {self.inequalities}. Starts have {legend}."

    def on(self, domain: Domain) -> Self:
        if domain.names != self.inequalities.names:
            raise InputError(
                f"these rules are about {listed(self.inequalities.names)}, and the system has "
                f"{listed(domain.names)}; to test them by name, give their text"
            )
        return super().on(domain)

    def _legend(self, dims: list[int], *, with_ranges: bool) -> str:
        domain, support, parts = self.domain, self.domain.distribution.support, []
        for dim in dims:
            name, unit = self.inequalities.spelled[dim], domain.units[dim]
            words = f" (for {domain.names[dim]!r})" * (name != domain.names[dim])
            words += f" in {unit}" * bool(unit)
            if dim in domain.periodic:
                words += " wrapped into [{}, {}]".format(*_ends(domain.low[dim], domain.high[dim]))
            if with_ranges:
                ends = support.low[:, dim].min(), support.high[:, dim].max()
                if self._range_is_estimated(dim):
                    words += " from about {} to {}".format(*_rough_ends(*ends))
                else:
                    words += " from {} to {}".format(*_ends(*ends))
            parts += [name + words] * bool(words)
        return ", ".join(parts)

    def _range_is_estimated(self, dim: int) -> bool:
        """The ranges of parameters and stresses are given by the user, whatever draws the state."""
        return self.domain.distribution.support_is_estimated and dim < self.domain.state_size

    def _holds(self, states: np.ndarray) -> np.ndarray:
        return self.inequalities.contains(states)


def _ends(low: float, high: float) -> tuple[str, str]:
    """Six digits, and more for a narrow range far from zero, such as one of map coordinates."""
    widths_from_zero = abs(low) / (high - low) if 0 < high - low < math.inf else 0
    digits = min(6 + int(math.log10(max(widths_from_zero, 1))), 15)
    return f"{low:.{digits}g}", f"{high:.{digits}g}"


def _rough_ends(low: float, high: float) -> tuple[str, str]:
    """Each end is moved by at most 0.5% of the range."""
    if not 0 < high - low < math.inf:
        return _ends(low, high)
    decimals = 2 - math.floor(math.log10(high - low))
    return _ends(round(low, decimals) + 0.0, round(high, decimals) + 0.0)
