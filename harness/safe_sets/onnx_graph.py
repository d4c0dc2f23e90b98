"""Exports a learned set or rules to ONNX, which computes `contains` and `risk` without Python."""

from typing import Any

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper

from harness.domain.domain import Domain
from harness.domain.failure_mask import FailureMask
from harness.domain.logged_support import LoggedSupport
from harness.domain.regions import Ball, Boxes
from harness.domain.requirements.syntax import Node
from harness.safe_sets.learned_set import LearnedSet, Network, ScoredSet
from harness.safe_sets.risk_network import KNEE, SHARPNESS, RiskNetwork
from harness.safe_sets.rule_set import RuleSet
from harness.safe_sets.rules import Rules
from harness.utils.errors import InputError

FORMAT_VERSION = 1
_OPSET, _IR_VERSION = 17, 8  # old enough for the runtimes that robots have
_COARSEST_STEP = 3e-4  # of a dimension's range
_OPERATORS = {
    **{"<": "Less", "<=": "LessOrEqual", ">": "Greater", ">=": "GreaterOrEqual"},
    **{"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "pow": "Pow"},
    **{"abs": "Abs", "sqrt": "Sqrt", "exp": "Exp", "ln": "Log"},
}
FLOAT, DOUBLE, INT, BOOL = (
    TensorProto.FLOAT,
    TensorProto.DOUBLE,
    TensorProto.INT64,
    TensorProto.BOOL,
)


class _Graph:
    """`graph.Add(x, y)` adds a node and returns its output's name. Arrays become constants."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __getattr__(self, operator: str) -> Any:
        def add(*inputs: Any, name: str | None = None, **attributes: Any) -> str:
            output = name or f"{operator.lower()}_{len(self.nodes)}"
            self.nodes.append(
                helper.make_node(operator, list(map(self._named, inputs)), [output], **attributes)
            )
            return output

        return add

    def all(self, truths: str) -> str:
        """Whether all the values in each row are true."""
        return self.Cast(self.ReduceMin(self.Cast(truths, to=FLOAT), axes=[1], keepdims=0), to=BOOL)

    def between(self, values: str, low: Any, high: Any) -> str:
        return self.all(self.And(self.GreaterOrEqual(values, low), self.LessOrEqual(values, high)))

    def columns(self, values: str, which: Any) -> str:
        return self.Gather(values, np.array(which, dtype=np.int64), axis=1)

    def _named(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        self.constants.append(
            numpy_helper.from_array(np.asarray(value), f"constant_{len(self.constants)}")
        )
        return self.constants[-1].name


def as_onnx(safe_set: ScoredSet, flat_risk: float, facts: dict[str, str]) -> bytes:
    """The model file. `flat_risk` is the risk if there is no network. `facts` become metadata."""
    graph, domain = _Graph(), safe_set.domain
    _require_single_precision(domain)
    states = _as_held(graph, domain, graph.Cast("state", to=DOUBLE))
    admitted = _holds(
        graph, domain.starts.support if domain.starts else Boxes(domain.low, domain.high), states
    )
    if domain.failure is not None:
        admitted = graph.And(admitted, graph.Not(_holds(graph, domain.failure, states)))
    held = admitted
    if isinstance(safe_set, RuleSet):
        held = _meets(graph, safe_set.inequalities, states, held)
    if (network := safe_set.network) is None:
        risks = graph.Where(held, np.float64(flat_risk), np.float64(1))
    else:
        inputs = graph.Cast(
            graph.Div(graph.Sub(_embedded(graph, domain, states), network.centre), network.scale),
            to=FLOAT,
        )
        scores = graph.Cast(
            _gated(graph, network, inputs)
            if isinstance(network, RiskNetwork)
            else _plain(graph, network, inputs),
            to=DOUBLE,
        )
        if isinstance(safe_set, LearnedSet):
            held = graph.And(held, graph.Less(scores, np.float64(safe_set.threshold)))
        curve = network.curve
        odds = graph.Add(graph.Mul(scores, np.float64(curve.slope)), np.float64(curve.offset))
        below = graph.Min(graph.Sub(odds, np.float64(KNEE)), np.float64(0))
        odds_against = graph.Exp(graph.Sub(graph.Mul(below, np.float64(-curve.tail)), odds))
        above = graph.Div(np.float64(1 - curve.floor), graph.Add(odds_against, np.float64(1)))
        risks = graph.Add(above, np.float64(curve.floor))
    graph.Identity(held, name="in_set")
    graph.Cast(graph.Where(admitted, risks, np.float64(1)), to=FLOAT, name="risk")

    port = helper.make_tensor_value_info
    ports = (
        [port("state", FLOAT, ["n", domain.dimensions])],
        [port("in_set", BOOL, ["n"]), port("risk", FLOAT, ["n"])],
    )
    model = helper.make_model(
        helper.make_graph(graph.nodes, "safe set", *ports, graph.constants),
        producer_name="safegym-harness",
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    helper.set_model_props(model, {"format_version": str(FORMAT_VERSION), **facts})
    checker.check_model(model)
    return model.SerializeToString()


def _require_single_precision(domain: Domain) -> None:
    """Rounding a state to the input's type must not carry it far across the set's edge."""
    spans, sizes = domain.width, np.maximum(-domain.low, domain.high)
    if domain.starts and isinstance(support := domain.starts.support, LoggedSupport):
        deviations = 1 / np.linalg.norm(support.whitening, axis=1)
        spans = np.minimum(spans, 6 * deviations)  # one stray start can make the box vast
        sizes = np.minimum(sizes, np.abs(support.centre) + 100 * deviations)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.spacing(sizes.astype(np.float32))
    if not (is_fine := (steps <= _COARSEST_STEP * spans) | (domain.width == 0)).all():
        dim = int(is_fine.argmin())
        raise InputError(
            f"the model's input is float32, which rounds {domain.names[dim]} to steps of "
            f"{steps[dim]:.2g} in a range of {spans[dim]:.2g}, so it would hold other states than "
            f"were certified; measure {domain.names[dim]} from a nearer origin"
        )


def _as_held(graph: _Graph, domain: Domain, states: str) -> str:
    if domain.periodic:
        is_periodic = np.isin(np.arange(domain.dimensions), domain.periodic)
        turns = graph.Floor(graph.Div(graph.Sub(states, domain.low), domain.scale))
        is_out = graph.Or(graph.Less(states, domain.low), graph.Greater(states, domain.high))
        turned = graph.Sub(states, graph.Mul(turns, domain.width))
        states = graph.Where(graph.And(is_out, is_periodic), turned, states)
    for values, tolerances in domain.pins():
        is_near = graph.LessOrEqual(graph.Abs(graph.Sub(states, values)), tolerances)
        states = graph.Where(is_near, values, states)
    return states


def _holds(graph: _Graph, region: Ball | Boxes | FailureMask, states: str) -> str:
    if isinstance(region, LoggedSupport):
        in_box = _holds(graph, Boxes(region.low, region.high), states)
        return graph.And(in_box, _is_near_an_anchor(graph, region, states))
    if isinstance(region, Boxes):
        first, *others = (
            graph.between(states, *box) for box in zip(region.low, region.high, strict=True)
        )
        for other in others:
            first = graph.Or(first, other)
        return first
    values = graph.columns(states, region.dims)
    if isinstance(region, Ball):
        squares = graph.ReduceSumSquare(
            graph.Sub(values, np.array(region.centre)), axes=[1], keepdims=0
        )
        return graph.LessOrEqual(squares, np.float64(region.radius**2))
    unit = graph.Div(graph.Sub(values, region.low), region.high - region.low)
    is_within = graph.between(unit, np.float64(0), np.float64(1))
    nodes = graph.Round(graph.Mul(unit, np.array(region.mask.shape) - 1.0))
    index = graph.MatMul(nodes, np.array(np.ascontiguousarray(region.mask).strides, dtype=float))
    index = graph.Cast(graph.Where(is_within, index, np.float64(0)), to=INT)
    return graph.And(is_within, graph.Gather(region.mask.ravel(), index))


def _meets(graph: _Graph, rules: Rules, states: str, held: str) -> str:
    """Which of the states that are `held` meet the rules, in double precision and as printed."""

    def value(node: Node) -> Any:
        if not node.parts:
            is_signal = node.operator == "signal"
            return graph.columns(states, int(node.value)) if is_signal else np.float64(node.value)
        return getattr(graph, _OPERATORS[node.operator])(*map(value, node.parts))

    for comparison in rules.comparisons:
        left, right = map(value, comparison.parts)
        is_finite = graph.Less(graph.Abs(graph.Sub(left, right)), np.float64(np.inf))
        is_met = getattr(graph, _OPERATORS[comparison.operator])(left, right)
        held = graph.And(held, graph.And(is_met, is_finite))
    return held


def _is_near_an_anchor(graph: _Graph, support: LoggedSupport, states: str) -> str:
    anchors = support.anchors.astype(float)
    points = graph.MatMul(graph.Sub(states, support.centre), support.whitening)
    rest = graph.Sub((anchors**2).sum(axis=1), graph.MatMul(points, 2 * anchors.T))
    squares = graph.Add(
        graph.ReduceSumSquare(points, axes=[1], keepdims=0),
        graph.ReduceMin(rest, axes=[1], keepdims=0),
    )
    return graph.LessOrEqual(squares, np.float64(support.radius**2))


def _embedded(graph: _Graph, domain: Domain, states: str) -> str:
    unit = graph.Sub(graph.Div(graph.Sub(states, domain.low), domain.scale / 2), np.float64(1))
    if not domain.periodic:
        return unit
    angles = graph.Mul(unit, np.float64(np.pi))
    cosines = graph.Sin(graph.Add(angles, np.float64(np.pi / 2)))  # Cos lacks double precision
    unit = graph.Where(np.isin(np.arange(domain.dimensions), domain.periodic), cosines, unit)
    return graph.Concat(unit, graph.columns(graph.Sin(angles), domain.periodic), axis=1)


def _gated(graph: _Graph, network: RiskNetwork, inputs: str) -> str:
    def silu(values: str) -> str:
        return graph.Mul(values, graph.Sigmoid(values))

    for constant in (0, 1):  # no time has gone by; and the bias
        inputs = graph.Pad(inputs, np.array([0, 0, 0, 1]), np.float32(constant))
    scores = []
    for first, second, heads in zip(*network.weights, strict=True):
        gate, gated = (graph.MatMul(inputs, half.T) for half in np.split(first, 2))
        values = graph.Concat(graph.Mul(silu(gate), gated), inputs, axis=1)
        values = graph.Concat(silu(graph.MatMul(values, second.T)), inputs, axis=1)
        scores.append(
            graph.ReduceLogSumExp(graph.MatMul(values, (SHARPNESS * heads).T), axes=[1], keepdims=0)
        )
    return graph.Mean(*scores)


def _plain(graph: _Graph, network: Network, values: str) -> str:
    if network.products:
        left, right = (graph.columns(values, each) for each in np.triu_indices(len(network.centre)))
        products = graph.Mul(graph.Mul(left, np.float32(network.products)), right)
        values = graph.Concat(values, products, axis=1)
    for layer, pair in enumerate(zip(network.weights, network.biases, strict=True)):
        values = graph.Gemm(
            graph.Relu(values) if layer else values, *(each.astype(np.float32) for each in pair)
        )
    return graph.columns(values, 0)
