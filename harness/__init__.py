"""Finds where a black-box system is safe, certifies it, and checks that testers agree.

Describe a system with `GymSystem`, and pass it to a job such as `quantify` or `estimate`.
Plots are in `harness.plots`, and assertions for a test suite in `harness.testing`.
"""

import sys
from importlib import import_module
from types import ModuleType

from harness.domain.domain import Domain
from harness.domain.regions import Ball, Boxes
from harness.jobs.certification.result import Result
from harness.jobs.check.check import check
from harness.jobs.compare.change import Change
from harness.jobs.compare.compare import compare
from harness.jobs.consensus.consensus import consensus
from harness.jobs.consensus.result import Consensus
from harness.jobs.estimate.estimate import Estimate, estimate
from harness.jobs.falsify.falsification import Falsification
from harness.jobs.falsify.falsify import falsify
from harness.jobs.from_runs.from_runs import from_runs
from harness.jobs.quantify.quantify import quantify
from harness.jobs.session.session import Session
from harness.jobs.study.loading import load, replay
from harness.jobs.study.study import Study
from harness.jobs.validate.validate import validate
from harness.reports.publishing import report, study
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.testers.protocol import Tester
from harness.systems.gym_system import GymSystem
from harness.utils.errors import InputError, RunError
from harness.utils.plugins import own_version
from harness.utils.symbols import spell_out_symbols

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
__version__ = own_version()

spell_out_symbols(sys.stdout)  # or printing a statement could crash a script on Windows


def __getattr__(name: str) -> ModuleType:
    if name in ("plots", "testing"):  # on first use, since matplotlib is slow to import
        return import_module(f"harness.{name}")
    raise AttributeError(f"module 'harness' has no attribute {name!r}")
