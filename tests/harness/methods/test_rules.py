import re
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import harness
from harness.execution.run_counter import RunCounter
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.rule_fitting.family import FittedRules, RuleLimits
from tests.systems import still

STATES = np.random.default_rng(0).random((20_000, 3))
LABELS = {"names": ["gap (m)", "speed", "idle"], "units": ["m", "m/s", ""]}
ASKED = {"epsilon": 0.02, "max_runs": 1500}


def chance(states, reach=0.8):
    return 1.0 * (states[:, 0] < reach * states[:, 1] - 0.1)


def braking(reach=0.8, **facts):
    return still(partial(chance, reach=reach), 3, **LABELS | facts)


def by_python(rules):
    columns = dict(zip(["gap_m", "speed", "idle"], STATES.T, strict=True))
    return np.logical_and.reduce([eval(rule, dict(columns)) for rule in rules])


@pytest.fixture(scope="module")
def ruled():
    return harness.quantify(braking(), None, "rules", max_rules=2, **ASKED)


@pytest.fixture(scope="module")
def learned():
    return harness.quantify(braking(), **ASKED)


@pytest.fixture
def certifying(monkeypatch):
    """The starts of the runs that are asked for, by whether they were to certify."""
    starts, run = {True: [], False: []}, RunCounter.run

    def watched(counter, given, stage, *others, **asked):
        starts[stage.startswith("certifying")] += given.tolist()
        return run(counter, given, stage, *others, **asked)

    monkeypatch.setattr(RunCounter, "run", watched)
    return starts


def test_the_set_is_its_printed_text_and_is_safe_and_large(ruled, tmp_path):
    ruled.save(tmp_path)
    loaded = harness.load(tmp_path)
    rules, held = loaded.safe_set.rules, loaded.safe_set.contains(STATES)
    assert 1 <= len(rules) <= 2
    assert (held == by_python(rules)).all()
    assert chance(STATES[held]).mean() <= 0.02
    assert held[chance(STATES) == 0].mean() > 0.95
    assert not re.search(r"\d{5}", " ".join(rules))
    assert loaded.summary()["rules"] == rules == ruled.safe_set.rules
    gap, speed = "gap_m (for 'gap (m)') in m", "speed in m/s"
    assert f"where {' and '.join(rules)}. " in loaded.statement()
    assert f"{gap} from 0 to 1, {speed} from 0 to 1" in loaded.statement()
    assert loaded.safe_set.rules_with_units()[0] == (rules[0], f"{gap}, {speed}")


def test_it_has_risks_and_says_what_it_costs(ruled):
    assert (ruled.risk([[0.9, 0.1, 0.5], [0.1, 0.9, 0.5]]) > 0.5).tolist() == [False, True]
    assert list(ruled.influence)[-1] == "idle"
    (cost,) = (note.facts for note in ruled.notes if note.topic == "rules-cost")
    assert cost["share"] == pytest.approx(ruled.safe_set.contains(STATES).mean(), abs=0.01)
    assert cost["learned_share"] == pytest.approx(1 - chance(STATES).mean(), abs=0.04)


def test_one_name_in_a_rule_costs_what_a_box_does(learned):
    """The best limit on one variable keeps 0.3 of the starts, and 0.4 at a rate of 0.02."""
    result = harness.quantify(braking(), max_rules=1, terms=1, learned=learned, **ASKED)
    (note,) = (note for note in result.notes if note.topic == "rules-cost")
    assert 0.25 < note.facts["share"] < 0.42
    assert note.facts["learned_share"] == pytest.approx(1 - learned.excluded_share)
    assert f"{1 - note.facts['share'] / note.facts['learned_share']:.0%} less" in note


def test_the_family_is_nested_and_holds_the_shares_that_it_states(learned):
    domain, network = learned.system.domain, learned.safe_set.network
    starts = np.round(STATES, 1) + [0, 0, 1e-3] * STATES  # many are at each round limit
    estimate = RiskEstimate.from_curve(network.curve, network.score(domain, starts), 0.01)
    limits, rng = RuleLimits(max_rules=3, terms=1), np.random.default_rng(0)
    family = FittedRules(domain, (network, estimate), starts, 0.02, limits, rng).family(
        100, 2000, 1
    )
    held = [member.inequalities.contains(starts) for member in family.members]
    assert len(held) > 2
    assert np.mean(held, axis=1) == pytest.approx(family.shares, abs=0.002)
    anywhere = rng.uniform(-1, 2, (20_000, 3))
    for small, large in pairwise(member.inequalities for member in family.members):
        assert large.contains(anywhere[small.contains(anywhere)]).all()


def test_earlier_learning_is_not_paid_for_again_and_its_runs_are_never_met(certifying, tmp_path):
    earlier = harness.quantify(braking(), **ASKED, out=tmp_path / "learned")
    for given in tmp_path / "learned", None:
        seen = {tuple(start) for starts in certifying.values() for start in starts}
        for starts in certifying.values():
            starts.clear()
        earlier = harness.quantify(braking(), None, "rules", learned=given or earlier, **ASKED)
        assert earlier.certified
        assert len(certifying[True]) > 0.85 * earlier.runs
        assert not seen & set(map(tuple, certifying[True]))
        assert "earlier-learning" in [note.topic for note in earlier.notes]


def test_a_folder_is_tied_to_the_learning_that_it_was_given(learned, ruled, tmp_path):
    learned.save(tmp_path / "learned")
    job = partial(harness.quantify, braking(), epsilon=0.02, max_rules=1, out=tmp_path / "rules")
    first = job(learned=learned)
    assert first.runs < learned.runs
    assert job(learned=tmp_path / "learned").safe_set.rules == first.safe_set.rules
    with pytest.raises(harness.InputError, match=r"different settings \(learned\)"):
        job(learned=ruled)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 2}, "differs in its horizon"),
        ({"names": ["speed", "gap (m)", "idle"]}, "differs in its state box"),
        ({"reach": 0.3}, "come out differently"),
    ],
)
def test_learning_of_another_system_is_refused(learned, changes, message):
    with pytest.raises(harness.InputError, match=message):
        harness.quantify(braking(**changes), learned=learned, **ASKED)


def test_settings_that_do_not_fit_are_refused(learned, tmp_path):
    claimed = harness.validate(braking(), None, "speed < 0.1", epsilon=0.1)
    for options, message in [
        ({"max_rules": 0}, "max_rules should be greater"),
        ({"terms": True}, "must be a number"),
        ({"method": "rules", "edge_share": 0.01}, "edge_share is for"),
        ({"method": "learned", "learned": learned}, "is for method 'rules'"),
        ({"learned": claimed}, "no risk model"),
        ({"learned": learned.safe_set}, "one result of quantify"),
        ({"learned": tmp_path}, "holds no result"),
        ({"learned": learned, "max_runs": 2000}, "too few"),
    ]:
        with pytest.raises(harness.InputError, match=message):
            harness.quantify(braking(), **options)
    with pytest.raises(harness.InputError, match="would seem to agree"):
        harness.consensus(braking(), {"a": None, "b": None}, learned=learned)


def test_where_nothing_fails_there_are_no_rules_and_where_all_does_there_is_no_set():
    safe, unsafe = (harness.quantify(still(lambda _, p=p: p), max_rules=2, **ASKED) for p in (0, 1))
    assert (safe.certified, safe.safe_set.rules, safe.excluded_share) == (True, [], 0)
    assert (unsafe.certified, unsafe.summary()["rules"]) == (False, None)


def test_starts_that_fail_stay_out_even_where_all_would_pass():
    system = still(lambda states: states[:, 0] > 0.97)
    result = harness.quantify(system, terms=1, epsilon=0.1, max_runs=1000)
    assert result.safe_set.contains([[0.9], [0.999]]).tolist() == [True, False]


def test_rules_are_not_applied_to_variables_of_other_names(ruled):
    swapped = braking(names=["speed", "gap (m)", "idle"])
    with pytest.raises(harness.InputError, match="give their text"):
        harness.validate(swapped, None, ruled.safe_set)


def test_a_missed_epsilon_falls_back_on_rules():
    system = still(lambda states: np.maximum(chance(states), 0.06), 3, **LABELS)
    result = harness.quantify(system, max_rules=2, **ASKED)
    assert not result.certified
    assert result.fallback.certificate.epsilon > 0.06
    assert result.fallback.safe_set.rules[0] in result.statement()


def test_recorded_runs_give_rules():
    runs = np.random.default_rng(1).random((3000, 3))
    result = harness.from_runs(runs, chance(runs) > 0, epsilon=0.02, max_rules=1, **LABELS)
    held, supported = result.safe_set.contains(STATES), result.system.domain.supports(STATES)
    assert (held == (by_python(result.safe_set.rules) & supported)).all()
    assert chance(STATES[held]).mean() <= 0.02
    assert held.mean() > 0.6
    assert "rules-cost" in [note.topic for note in result.notes]


def test_a_consensus_has_the_rules_of_every_tester():
    testers, quick = {"a": None, "b": None}, {"challenge": False, "noise_floor": False}
    result = harness.consensus(braking(), testers, max_rules=1, **ASKED, **quick)
    assert (by_python(result.safe_set.rules) == result.safe_set.contains(STATES)).all()
    assert all(each.safe_set.rules[0] in str(result) for each in result.results.values())


def test_validate_takes_rules_as_text(tmp_path):
    validate = partial(harness.validate, braking(), None, epsilon=0.02, max_runs=2000)
    assert validate("gap_m >= 0.3").refuted
    validate(["gap_m≥0.8*speed - 0.1", "idle < 0.5"], out=tmp_path)
    loaded = harness.load(tmp_path)
    assert loaded.safe_set.rules == ["gap_m >= 0.8*speed - 0.1", "idle < 0.5"]
    assert (loaded.safe_set.contains(STATES) == by_python(loaded.safe_set.rules)).all()
    assert loaded.risk([0.1, 0.9, 0.2]) == 1
    with pytest.raises(harness.InputError, match="different settings"):
        validate(["gap_m >= 0.8*speed - 0.1", "idle < 0.6"], out=tmp_path)
    assert not validate(["idle < 0.4", "idle > 0.6"]).certified
    with pytest.raises(harness.InputError, match="rules are text"):
        validate([[0, 0, 0], [1, 1, 1]])


def test_the_commands(cli, tmp_path):
    code = "from tests.harness.methods.test_rules import braking\n"
    (tmp_path / "world.py").write_text(code)
    study = 'system = "world.py:braking"\n[quantify]\nmethod = "learned"\nepsilon = 0.05\n'
    (tmp_path / "s.toml").write_text(study + '[claim]\nrules = "gap_m >= 0.7"')
    assert cli("validate", "s.toml", "--json").json["rules"] == ["gap_m >= 0.7"]
    assert not cli("validate", "s.toml", "--rule", "gap_m >= 0", "--json").json["certified"]
    assert "unknown name 'gap'" in cli("validate", "s.toml", "--rule", "gap >= 0").err
    cli("quantify", "s.toml", "--out", "learned")
    asked = "--learned", "learned", "--max-rules", 1, "--out", "rules", "--json"
    assert len(cli("quantify", "s.toml", *asked).json["rules"]) == 1
    (tmp_path / "states.csv").write_text("gap (m),speed,idle\n0.9,0.1,0.5\n0.1,0.9,0.5\n")
    assert cli("query", "rules", "states.csv", "--json").json["in_set"] == {"none": [True, False]}
