"""Finds where a black-box system is safe, certifies it, and checks that testers agree.

    systems -> runs -> methods -> certification -> comparison -> studies -> reports -> cli

Each package imports only those to its left, and `base`, `storage` and `space` beneath them all.
Plots are in `harness.plots`, and assertions for a test suite in `harness.testing`.
"""

import sys
from importlib import import_module
from types import ModuleType

from harness.base.errors import InputError, RunError
from harness.base.symbols import spell_out_symbols
from harness.building.gym_system import GymSystem
from harness.certification.quantify import quantify
from harness.certification.result import Result
from harness.certification.validate import validate
from harness.checks.checkup import check
from harness.comparison.consensus import consensus
from harness.comparison.result import Consensus
from harness.estimation.estimate import Estimate, estimate
from harness.external.from_runs import from_runs
from harness.external.session import Session
from harness.failures.falsification import Falsification
from harness.failures.falsify import falsify
from harness.reports.publishing import report, study
from harness.space.domain import Domain
from harness.space.regions import Ball, Boxes
from harness.space.safe_set import SafeSet
from harness.studies.loading import load, replay
from harness.studies.study import Study
from harness.testers.protocol import Tester
from harness.versions.change import Change
from harness.versions.compare import compare

__all__ = [
    "Ball",
    "Boxes",
    "Change",
    "Consensus",
    "Domain",
    "Estimate",
    "Falsification",
    "GymSystem",
    "InputError",
    "Result",
    "RunError",
    "SafeSet",
    "Session",
    "Study",
    "Tester",
    "check",
    "compare",
    "consensus",
    "estimate",
    "falsify",
    "from_runs",
    "load",
    "quantify",
    "replay",
    "report",
    "study",
    "validate",
]

spell_out_symbols(sys.stdout)  # or printing a statement could crash a script on Windows


def __getattr__(name: str) -> ModuleType:
    if name in ("plots", "testing"):  # on first use, since matplotlib is slow to import
        return import_module(f"harness.{name}")
    raise AttributeError(f"module 'harness' has no attribute {name!r}")
