"""A mock that stands for a controller is called as one, or is refused with what to do."""

from unittest import mock

import pytest

import harness
from tests.systems import drift


def forward(observation):
    return [1.0]


def called_from_a_function(controller):
    return lambda observation: controller(observation)


MOCKS = {
    "spec": lambda: mock.Mock(spec=forward, return_value=[1.0]),
    "magic spec": lambda: mock.MagicMock(spec=forward, return_value=[1.0]),
    "autospec": lambda: mock.create_autospec(forward, return_value=[1.0]),
    "in a function": lambda: called_from_a_function(mock.Mock(return_value=[1.0])),
    "magic in a function": lambda: called_from_a_function(mock.MagicMock(return_value=[1.0])),
}


def rate(role, controller, **options):
    system, tester = (
        (drift(), controller) if role == "tester" else (drift(subject=controller), None)
    )
    return harness.estimate(system, tester, runs=30, **options).rate


@pytest.mark.parametrize("role", ["subject", "tester"])
@pytest.mark.parametrize("make", MOCKS.values(), ids=MOCKS)
def test_it_gives_the_rate_of_the_function_that_it_stands_for(role, make, tmp_path):
    assert rate(role, make(), out=tmp_path) == rate(role, forward) > rate(role, lambda _: [0.0])


@pytest.mark.parametrize("role", ["subject", "tester"])
@pytest.mark.parametrize("kind", [mock.Mock, mock.MagicMock])
def test_one_that_has_every_method_is_refused(role, kind):
    with pytest.raises(harness.InputError, match=r"method of every name.*Wrap it in a function"):
        rate(role, kind(return_value=[1.0]))
