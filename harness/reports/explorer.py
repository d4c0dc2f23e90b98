"""The data behind the report's slice explorer. templates/membership.js reads it."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from harness.domain.failure_mask import FailureMask
from harness.domain.logged_support import LoggedSupport
from harness.domain.regions import Ball, Boxes
from harness.domain.requirements.syntax import Node
from harness.jobs.certification.result import Result
from harness.reports.palette import REGIONS
from harness.reports.slices import by_influence, leading_pair, typical_start
from harness.safe_sets.cover_set import CoverSet
from harness.safe_sets.learned_set import LearnedSet, Network
from harness.safe_sets.risk_network import HEADS, SHARPNESS, RiskNetwork
from harness.safe_sets.rule_set import RuleSet
from harness.safe_sets.safe_set import ClaimedSet, EmptySet, SafeSet

_FAR = 1e300  # JSON has no infinity


class Explorer:
    def __init__(self) -> None:
        self._views: list[dict[str, Any]] = []
        self._arrays: dict[str, int] = {}  # so that an array shared by views is embedded once

    def add(self, label: str, results: Mapping[str, Result]) -> None:
        """One view: sets of the same system. Those that exist only as code cannot be drawn."""
        sets = [
            {"name": name, "certified": result.certified, **shape}
            for name, result in results.items()
            if (shape := self._set(result.safe_set))
        ]
        if not sets or not (dims := leading_pair(list(results.values()))):
            return
        system = next(iter(results.values())).system
        domain, theory = system.domain, system.theory
        self._views.append(
            {
                "label": label,
                "labels": [domain.label(dim) for dim in range(domain.dimensions)],
                "low": domain.low.tolist(),
                "high": domain.high.tolist(),
                "periodic": domain.periodic,
                "dims": dims,
                "order": by_influence(list(results.values())),
                "support": self._region(domain.starts.support) if domain.starts else None,
                "at": typical_start(list(results.values()), dims).tolist(),
                "failure": self._region(domain.failure),
                "failureIsStored": domain.failure_is_stored,
                "theory": theory
                and {"shape": theory.values.shape, "values": self._array(theory.values)},
                "sets": sets,
            }
        )

    def data(self) -> dict[str, Any] | None:
        data = {"views": self._views, "arrays": list(self._arrays), "colours": REGIONS}
        return data if self._views else None

    def _set(self, safe_set: SafeSet) -> dict[str, Any] | None:
        match safe_set:
            case CoverSet():
                covered = safe_set.pruned[~safe_set.is_left_at(safe_set.pruned)]
                return {
                    "kind": "cover",
                    "shape": safe_set.grid.shape,
                    "cells": self._array(safe_set.cells),
                    # As offsets from the box's corner, which single precision can hold well.
                    "explored": self._array(safe_set.explored - safe_set.domain.low),
                    "pruned": self._array(covered - safe_set.domain.low),
                }
            case RuleSet():
                return {
                    "kind": "rules",
                    "trees": list(map(_tree, safe_set.inequalities.comparisons)),
                }
            case LearnedSet(network=None):
                return {"kind": "everything"}
            case LearnedSet(network=RiskNetwork() as members):
                first, second, heads = members.weights
                return {
                    "kind": "risk",
                    "threshold": min(safe_set.threshold, _FAR),
                    "centre": members.centre.tolist(),
                    "scale": members.scale.tolist(),
                    "members": len(first),
                    "width": second.shape[1],
                    "heads": HEADS,
                    "weights": list(map(self._array, [first, second, SHARPNESS * heads])),
                }
            case LearnedSet(network=Network() as network):
                return {
                    "kind": "learned",
                    "threshold": safe_set.threshold,
                    "centre": network.centre.tolist(),
                    "scale": network.scale.tolist(),
                    "products": network.products,
                    "weights": [self._array(weight.T) for weight in network.weights],
                    "biases": [self._array(bias) for bias in network.biases],
                }
            case ClaimedSet():
                return self._region(safe_set.boxes)
        return {"kind": "nothing"} if isinstance(safe_set, EmptySet) else None

    def _region(self, region: Ball | Boxes | FailureMask | None) -> dict[str, Any] | None:
        if isinstance(region, Ball):
            return {"kind": "ball", **vars(region)}
        if region is None:
            return None
        bounds = {
            "low": region.low.clip(-_FAR).tolist(),
            "high": region.high.clip(max=_FAR).tolist(),
        }
        if isinstance(region, LoggedSupport):
            metric = {"centre": region.centre.tolist(), "whitening": region.whitening.tolist()}
            near = {"anchors": self._array(region.anchors), "radius": region.radius}
            return {"kind": "logged", **bounds, **metric, **near}
        if isinstance(region, Boxes):
            return {"kind": "boxes", **bounds}
        lattice = {
            "dims": region.dims,
            "shape": region.mask.shape,
            "mask": self._array(region.mask),
        }
        return {"kind": "mask", **bounds, **lattice}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        kind = "u1" if array.dtype == bool else "f4"
        packed = base64.b64encode(zlib.compress(array.astype(f"<{kind}").tobytes(), 1)).decode()
        return {"array": self._arrays.setdefault(packed, len(self._arrays)), "type": kind}


def _tree(node: Node) -> list[Any]:
    """A rule as it was parsed: an operator and its parts. The page evaluates no text."""
    return [node.operator, *(map(_tree, node.parts) if node.parts else [node.value])]
