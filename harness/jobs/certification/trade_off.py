"""How the failure rate rises as more of the starts are kept."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from harness.jobs.certification.certifier import Certified
from harness.stats.intervals import upper_limit
from harness.storage.codec import added_later, stored
from harness.utils.display import Block, Displayed, Table
from harness.utils.percentages import percent

_ROWS = 12
_LEAST_FAILURES = 10  # for a row beyond the tested sets; fewer give too rough a rate


@stored("trade-off-row")
@dataclass(frozen=True)
class TradeOffRow:
    share: float  # of the starts that have not failed, kept by this set
    rate: float  # of failure, as measured in it
    high: float  # an upper limit on that rate, at the certificate's confidence
    runs: int
    certified: bool = False


@stored("trade-off")
@dataclass(frozen=True, repr=False)
class TradeOff(Displayed):
    """Nested sets, the smallest first. One row at most is certified; the others are a guide."""

    rows: list[TradeOffRow] = field(default_factory=list)
    counts_leaving: bool = added_later(False)  # whether the rates are of failing or leaving

    @property
    def rate_name(self) -> str:
        return "rate of failing or leaving" if self.counts_leaving else "failure rate"

    def __iter__(self) -> Iterator[TradeOffRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> TradeOffRow:
        return self.rows[index]

    def summary(self) -> list[dict[str, Any]]:
        return [asdict(row) for row in self.rows]

    def blocks(self) -> list[Block]:
        rows = [
            [percent(row.share), percent(row.rate), percent(row.high), "certified" * row.certified]
            for row in self.rows
        ]
        return [Table(["starts kept", self.rate_name, "upper limit", ""], rows)]


def trade_off_of(
    certified: Certified, share: float, excluded: np.ndarray, failed: np.ndarray
) -> TradeOff:
    """A row for each tested set, then rows for larger sets, from runs at `excluded` starts."""
    evidence, own, beta = certified.evidence, certified.member, certified.certificate.beta
    if evidence is None:
        return TradeOff()
    family, tally = evidence.family, next(iter(evidence.tallies.values()))

    def row(member: int) -> TradeOffRow:
        runs, failures = int(tally.runs[member]), int(tally.failures[member])
        kept = min(float(family.shares[member] / (family.shares[own] or 1) * share), 1.0)
        high = upper_limit(failures, runs, beta)
        return TradeOffRow(kept, failures / max(runs, 1), high, runs, member == own)

    spread = np.linspace(0, len(tally.runs) - 1, _ROWS).round().astype(int).tolist()
    by_share = {(each := row(member)).share: each for member in [*spread, own]}
    rows, inside = [by_share[key] for key in sorted(by_share)], row(own)
    if certified.certificate.event != "failure":  # leaving was not recorded for those runs
        return TradeOff(rows, counts_leaving=True)
    failed = failed[family.safest_first(excluded)]
    for count in np.unique(np.linspace(0, len(failed), 5).astype(int))[1:].tolist():
        more, failures = (1 - share) * count / len(failed), int(failed[:count].sum())
        if share + more > rows[-1].share and failures >= _LEAST_FAILURES:
            rates = failures / count, upper_limit(failures, count, beta)
            rate, high = (
                (share * within + more * beyond) / (share + more)
                for within, beyond in zip((inside.rate, inside.high), rates, strict=True)
            )
            rows.append(TradeOffRow(share + more, rate, high, inside.runs + count))
    return TradeOff(rows)
