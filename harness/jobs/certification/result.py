"""What `quantify` and `validate` return."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from harness.domain.domain import Domain
from harness.execution.causes import cause_figures, cause_in_words
from harness.execution.episode_means import EpisodeMeans, HasEpisodeMeans
from harness.execution.job_result import JobResult
from harness.execution.request import Traces
from harness.execution.run_counter import Counterexamples
from harness.execution.samples import MOST_STARTS, Samples
from harness.jobs.certification.attack import Attack
from harness.jobs.certification.caveats import caveats_of, rates_above_the_bound
from harness.jobs.certification.certificate import Certificate
from harness.jobs.certification.follow_up import REPORTED_EDGE
from harness.jobs.certification.limiting_notes import printed_warnings, quoted_warnings, remarks
from harness.jobs.certification.trade_off import TradeOff
from harness.safe_sets.cover_set import CoverSet
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.influence import influence_of, leading
from harness.safe_sets.learned_set import ScoredSet
from harness.safe_sets.rule_set import RuleSet
from harness.safe_sets.safe_set import ClaimedSet, EmptySet, SafeSet
from harness.safe_sets.start_sample import StartSample
from harness.safe_sets.tested_starts import untested_by_older_releases
from harness.simulation.record import SystemRecord
from harness.stats.intervals import Rate
from harness.storage.codec import added_later, stored
from harness.storage.folder import Folder, make_folder, refuse_to_replace, write_atomically
from harness.utils.arguments import checks_arguments
from harness.utils.display import Block, Heading, Table, bullets, counted, figure_table, listed
from harness.utils.errors import InputError, require_extra
from harness.utils.notes import Note, as_note, assumptions_in, caveat
from harness.utils.percentages import bound, of_runs, percent
from harness.utils.plugins import package_versions

_BRIEF_CAUSES, _PRINTED_VARIABLES = 6, 4


@stored("result")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(JobResult, HasEpisodeMeans):
    """A set, with its certificate or the reason that it has none.

    Attributes:
        certified: Whether there is a certificate.
        safe_set: The certified set. Without a certificate it is empty.
        candidate: The last set that was proposed, certified or not.
        reason: Why there is no certificate.
        fallback: If `epsilon` could not be certified, a certified result with the weaker bound that
            the runs do support. None if no start is safe, for method "cover", and for `validate`.
        refuted: For `validate` with `max_runs`, whether the set is shown to fail too often.
        runs: All the runs of the job, including those that checked, searched and measured.
        excluded_share: The fraction of the starts that the set leaves out, among those that have
            not already failed.
        failure_rate: The measured failure rate from starts in the set: its `count`, `runs` and
            `rate`, and a 95% interval from `low` to `high`.
        edge_rate: The same from the riskiest part of a learned set.
        trade_off: Smaller and larger sets, each with its fraction of the starts and its failure
            rate.
        causes: All the failures of the job, counted by cause.
        mean_return: With `mean_episode_length`, to compare with your own evaluation. None if the
            system has no rewards.
        failures_by_step: How many failures came at step 1, at step 2 and so on.
        attack: For a worst case, its `pool` of attackers, its `runs` by purpose, and the failure
            rates that attackers from outside the pool caused (`newcomers`).

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.quantify(system, "cbf", epsilon=0.01).statement()[:60]
        "With 90% confidence, a run of 10 steps against tester 'cbf' "
    """

    system: SystemRecord
    tester: str
    method: str
    settings: dict[str, Any]
    candidate: SafeSet  # the last set proposed, certified or not
    certificate: Certificate | None
    reason: str | None  # why there is no certificate
    runs: int  # every simulated run, searching and measuring included
    excluded_share: float  # the fraction of the starts that the candidate leaves out
    counterexamples: Counterexamples
    failure_rate: Rate | None = None  # from starts uniform over the whole set, centroids or not
    leaving_rate: Rate | None = None  # of those runs: left the set without failing
    history: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # runs, part excluded
    too_coarse: bool = False  # even with nothing excluded, the rate is only a few times ε
    notes: list[Note] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=package_versions)
    edge_rate: Rate | None = added_later(None)  # from the riskiest part of a learned set
    planning_runs: int = added_later(0)  # that a planner rehearsed, besides `runs`
    attack: Attack | None = added_later(None)  # for a worst case
    causes: dict[str, int] | None = added_later(
        None
    )  # of all the job's failures, searching included
    trade_off: TradeOff = added_later(TradeOff())  # the starts kept, against failure rate
    fallback: "Result | None" = added_later(None)
    refuted: bool = added_later(False)
    samples: Samples | None = added_later(None)
    episode_means: EpisodeMeans | None = added_later(None)
    failures_by_step: list[int] | None = added_later(None)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", list(map(as_note, self.notes)))
        # Failing runs end in the failure set, so they may show a part that its mask has missed.
        traces, domain = self.counterexamples.traces, self.candidate.domain
        checked = domain.checked_against(traces.last_states)
        if checked is not domain:
            object.__setattr__(self, "candidate", self.candidate.on(checked))
            object.__setattr__(self, "system", replace(self.system, domain=checked))

    @property
    def certified(self) -> bool:
        return self.certificate is not None

    @property
    def safe_set(self) -> SafeSet:
        """The certified set. Without a certificate it is empty: see `candidate`."""
        return self.candidate if self.certified else EmptySet(self.system.domain)

    @property
    def implied_failure_rate(self) -> float:
        """The excluded fraction of the starts, which the paper reads as a failure rate.

        It has no interval, and is too high where the set is cautious.
        """
        return self.excluded_share if self.certified else 1.0

    @cached_property
    def influence(self) -> dict[str, float]:
        """How much each variable decides failure, as fractions that sum to 1, the largest first.

        It is measured on the risk model, and is not certified. For a set that has no model, it is
        of what decides membership. It is empty where nothing was found to matter, for a predicate,
        and for an older release's result whose starts cannot be drawn.

        Example:
            >>> import numpy as np, harness
            >>> starts = np.random.default_rng(0).random((3000, 2))
            >>> result = harness.from_runs(starts, starts[:, 1] > 0.8, epsilon=0.01)
            >>> {name: round(share, 1) for name, share in result.influence.items()}
            {'s1': 1.0, 's0': 0.0}
        """
        is_code = isinstance(self.candidate, ClaimedSet) and self.candidate.boxes is None
        sample = None if is_code else self.start_sample
        return influence_of(self.candidate, sample) if sample else {}

    @cached_property
    def start_sample(self) -> StartSample | None:
        """I.i.d. starts, marked where the candidate excludes them. Older releases kept none."""
        if self.samples is not None:
            return self.samples.starts
        try:
            starts = self.candidate.domain.population(np.random.default_rng(0), 20_000, 1.0)
            return StartSample.of(starts, ~self.candidate.contains_starts(starts), MOST_STARTS)
        except InputError:  # the starts, failure set or safe set are code, which is not stored
            return None

    def risk(self, states: Any) -> Any:
        """The estimated probability that a run from each state fails. It is a guide, not certified.

        Args:
            states: (n, d), or one state (d,).

        Returns:
            (n,), or one number. It is 1 in the failure set and outside the state box.

        Raises:
            InputError: The set was neither learned nor one of rules.

        Example:
            >>> import harness
            >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
            >>> result = harness.quantify(system, "cbf", epsilon=0.01)
            >>> (result.risk([[5, 5, 0, 0, 0, 0], [1.1, 0, 1, 0, -1, 0]]) > 0.5).tolist()
            [False, True]
        """
        learned, domain = self.candidate, self.candidate.domain
        if not isinstance(learned, ScoredSet):
            raise InputError("only a set of method 'learned' or 'rules' has a risk for each state")
        if domain.is_one_state(states):
            return float(self.risk([states])[0])
        wrapped = domain.as_held(states)
        admitted, risks = domain.admits(wrapped), np.ones(len(wrapped))
        if learned.network is not None:
            risks[admitted] = learned.network.curve(learned.scores(wrapped[admitted]))
        else:
            risks[learned.contains(wrapped)] = self._flat_risk
        return risks

    @checks_arguments
    def export(self, path: Folder, *, overwrite: bool = False) -> None:
        """Write the certified set as an ONNX model. It needs the `onnx` extra.

        Its input is `state`, float32 (n, d). Its outputs are `in_set` and `risk`, each (n,).

        Args:
            path: The `.onnx` file.
            overwrite: Replace a file that is there.

        Raises:
            InputError: The set is not certified, or is a cover or boxes, or the failure set is
                a Python function.

        Example:
            >>> import numpy as np, onnxruntime, harness
            >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
            >>> harness.quantify(system, "cbf", epsilon=0.01).export("set.onnx")
            >>> state = np.array([[5, 5, 0, 0, 0, 0]], dtype=np.float32)
            >>> onnxruntime.InferenceSession("set.onnx").run(["in_set"], {"state": state})
            [array([ True])]
        """
        path, learned = Path(path), self.candidate
        if path.suffix.lower() != ".onnx":
            raise InputError(f"the exported set must end in .onnx, unlike {path}")
        if not self.certified:
            other = "; result.fallback.export() or --fallback writes the fallback's"
            other *= bool(self.fallback)
            raise InputError(f"there is no certified set to export: {self.reason}{other}")
        if not isinstance(learned, ScoredSet):
            raise InputError("only a learned set or rules can be exported, and no cover or boxes")
        if not learned.domain.failure_is_stored:
            raise InputError(
                "ONNX cannot express a failure set that is Python code; use a Ball or Boxes"
            )
        require_extra("exporting a set", "onnx", "onnx")
        refuse_to_replace(path, overwrite)
        from harness.safe_sets.onnx_graph import as_onnx

        facts = {name: json.dumps(getattr(learned.domain, name)) for name in ("names", "units")}
        model = as_onnx(learned, self._flat_risk, {"statement": self.statement(), **facts})
        write_atomically(make_folder(path.parent) / path.name, model)

    @property
    def _flat_risk(self) -> float:
        """Where nothing was learned, all that is known is how many runs failed."""
        return (self.counterexamples.failures + 1) / (self.runs + 2)

    def on(self, domain: Domain) -> Self:
        """This result with the failure set of a live system."""
        fallback = self.fallback and self.fallback.on(domain)
        return replace(self, candidate=as_safe_set(self.candidate, domain), fallback=fallback)

    def noted(self, note: Note) -> Self:
        return replace(
            JobResult.noted(self, note), fallback=self.fallback and self.fallback.noted(note)
        )

    def with_each(self, **changes: Any) -> Self:
        """A copy with these fields changed, in its fallback too."""
        return replace(
            self, fallback=self.fallback and replace(self.fallback, **changes), **changes
        )

    def failing_runs(self, scope: str) -> list[Traces]:
        return [self.counterexamples.traces]

    def statement(self) -> str:
        """The guarantee with everything that limits it, to quote; or why there is none."""
        warnings = quoted_warnings(self.caveats()) if self._makes_a_claim else []
        return " ".join([self.claim(), *warnings])

    def claim(self) -> str:
        """The statement without its warnings."""
        guarantee = self.certificate.guarantee() if self.certificate else self._answer()
        return f"{guarantee} {self._definitions()}".rstrip()

    def opening(self, *, with_rules: bool = True) -> list[str]:
        """The paragraphs that a printout or a report begins with: the answer, then any warning."""
        answer = filter(None, [self._answer(), self._definitions(with_rules=with_rules)])
        return [*answer, *self._next_steps(), *printed_warnings(self.caveats())]

    @property
    def _makes_a_claim(self) -> bool:
        return self.certified or self.refuted or self.fallback is not None

    def _answer(self) -> str:
        if self.certificate is not None:
            return f"The certified safe set holds {self.size()}. {self.certificate.guarantee()}"
        if self.refuted:
            return f"Refuted: {self.reason}."
        if self.fallback is None or self.fallback.certificate is None:
            return f"Not certified: {self.reason}."
        return (
            f"Not certified at the bound of {bound(self.settings['epsilon'])} that was asked for. "
            "The runs do certify a weaker bound (the fallback), for a set that holds "
            f"{self.fallback.size()}. {self.fallback.certificate.guarantee()}"
        )

    def size(self) -> str:
        """How much the candidate holds, in words."""
        unfailed = " that have not already failed" * self.system.domain.has_failure_set
        return f"{percent(1 - self.excluded_share)} of the starts{unfailed}"

    def _definitions(self, *, with_rules: bool = True) -> str:
        """What the guarantee means by the set and by failure, and what was tested."""
        best = self.fallback or self
        if best.certificate is None:
            return ""
        candidate, kinds = best.candidate, (RuleSet, ClaimedSet) if with_rules else (ClaimedSet,)
        sentences = [
            candidate.definition() if isinstance(candidate, kinds) else "",
            best.certificate.definitions().strip(),
            best.attack.sentence(best.certificate.epsilon) if best.attack else "",
            f"The search ended because {self.reason}." * (best is not self),
        ]
        return " ".join(filter(None, sentences))

    def _next_steps(self) -> list[Note]:
        """Without a certificate, what to do about it is part of the answer."""
        wanted = (n for n in self.notes if n.kind == "advice" or n.topic == "no-refutation")
        return [] if self.certified else list(wanted)

    def caveats(self) -> list[str]:
        """What the statement does not promise, and what else the reader should know."""
        return caveats_of([self])

    def limits(self, *, brief: bool) -> list[Note]:
        """The caveats that follow from the certificate, or from the fallback's."""
        if self.certificate is None:
            return self.fallback.limits(brief=brief) if self.fallback else []
        limits = self.certificate.caveats()
        if self.system.domain.starts:
            text = (
                "The size of the set is a fraction of the starts as they are drawn. A state that "
                "they rarely reach is barely tested."
            )
            limits.append(caveat("shares", text))
        if self.certificate.event != "failure" and self.system.domain.outside == "clip":
            text = (
                "With outside='clip', a state beyond the box is judged as the nearest one inside "
                "it, so a run may leave the box without counting as leaving the set. To count "
                "that too, use outside='free'."
            )
            limits.append(caveat("leaving-is-clipped", text))
        if self.certificate.tested is None:
            limits += untested_by_older_releases(self.candidate)
        rates = self.failure_rate, self.edge_rate, None if brief else self.leaving_rate
        return [*limits, *rates_above_the_bound(self.certificate, *rates)]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, as `--json` prints them."""
        return {
            "system": self.system.name,
            "tester": self.tester,
            "method": self.method,
            "certified": self.certified,
            "refuted": self.refuted,
            "reason": self.reason,
            "statement": self.statement(),
            "rules": self.safe_set.rules if isinstance(self.safe_set, RuleSet) else None,
            "caveats": self.caveats(),
            "assumptions": assumptions_in(self.notes),
            "advice": [note.summary() for note in self.notes if note.kind == "advice"],
            "fallback": self.fallback and self.fallback.summary(),
            "certificate": self.certificate and asdict(self.certificate),
            "too_coarse": self.too_coarse,
            "runs": self.runs,
            "attack": self.attack and self.attack.summary(),
            "planning_runs": self.planning_runs,
            "excluded_share": self.excluded_share,
            "failure_rate": self.failure_rate and self.failure_rate.summary(),
            "leaving_rate": self.leaving_rate and self.leaving_rate.summary(),
            "edge_rate": self.edge_rate and self.edge_rate.summary(),
            "trade_off": self.trade_off.summary(),
            "influence": self.influence,
            "failures": self.counterexamples.failures,
            "causes": self.causes,
            **self._means_summary(),
            "counterexamples_stored": len(self.counterexamples),
            "settings": self.settings,
            "versions": self.versions,
        }

    def figures(self, *, brief: bool = False) -> dict[str, str]:
        """The figures as text, by label. Rates are counts, so that only one confidence is shown."""
        if self.fallback:
            return self.fallback.figures(brief=brief)
        figures = {"starts excluded from the set": percent(self.excluded_share)}
        if len(self.influence) > 1:
            variables = leading(self.influence, _PRINTED_VARIABLES)
            figures["the set depends most on"] = listed(list(variables))
        if isinstance(self.candidate, CoverSet) and not brief:
            figures["centroids on the grid"] = f"{self.candidate.cells.sum():,}"
            figures["centroids found by exploring"] = f"{len(self.candidate.explored):,}"
        return figures | self._rate_figures(brief) | self._job_figures(brief)

    def _rate_figures(self, brief: bool) -> dict[str, str]:
        edge = percent(self.settings.get("edge_share") or REPORTED_EDGE)
        has_an_edge = self.edge_rate != self.failure_rate  # or no start is known to be riskier
        rates = {
            "failed, from starts in the set": self.failure_rate,
            f"failed, from its riskiest {edge} (the edge)": self.edge_rate if has_an_edge else None,
            "left the set without failing": None if brief else self.leaving_rate,
        }
        figures = {label: str(rate) for label, rate in rates.items() if rate}
        if not figures and (passed := self.certificate) and len(passed.starts) == 1:
            counted_as = "failed" if passed.event == "failure" else "failed or left"
            figures[f"{counted_as}, in the test of the set"] = of_runs(passed.failures, passed.runs)
        return figures

    def _job_figures(self, brief: bool) -> dict[str, str]:
        """These are of all the runs, most of which a search places where it expects failure."""
        kept = self.counterexamples
        if self.method == "from-runs":
            return {"failed, of all the recorded runs": of_runs(kept.failures, self.runs)}
        if self.method == "validate":
            figures = {"runs, with the check before the job": f"{self.runs:,}"}
        else:
            sought = " (not a rate: the search seeks them)" * bool(kept.failures)
            figures = {
                "runs, with the search for the set": f"{self.runs:,}",
                "failures found in all those runs": f"{kept.failures:,}{sought}",
            }
        figures |= self.attack.figures() if self.attack else {}
        if self.planning_runs:
            figures["further runs that the planner rehearsed"] = f"{self.planning_runs:,}"
        causes = dict(islice((self.causes or {}).items(), _BRIEF_CAUSES if brief else None))
        if list(map(cause_in_words, causes)) != [self.system.failure]:  # which is said already
            figures |= cause_figures(causes, counted(kept.failures, "failure"))
        if kept.failures and not brief:
            figures["failing runs stored for replay"] = f"{len(kept):,} of {kept.failures:,}"
        return figures | self._means_figures()

    def table(self, *, brief: bool = False) -> Table:
        figures = self.figures(brief=brief)
        if self.certified:
            return figure_table(figures)
        which = "the fallback's set" if self.fallback else "the set that was not certified"
        return Table([f"for {which}", ""], list(figures.items()))

    def brief(self) -> list[Block]:
        return self._printout(brief=True)

    def blocks(self) -> list[Block]:
        return self._printout(brief=False)

    def _printout(self, *, brief: bool) -> list[Block]:
        verdict = "Certified" if self.certified else "Refuted" if self.refuted else "Not certified"
        opening, notes = self.opening(), remarks(caveats_of([self], brief=brief))
        return [
            Heading(f"{verdict} (system '{self.system.name}', method '{self.method}')"),
            *opening,
            self.table(brief=brief),
            *bullets(note for note in notes if note not in opening),
        ]
