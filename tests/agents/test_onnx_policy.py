"""ONNX policies by their path. Each is a product with known weights, which NumPy can check."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv

import agents
import harness
from harness import InputError
from tests.harness.simulation.line import Line, line

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")

REALS = spaces.Box(-np.inf, np.inf, (2,))
WIDE = spaces.Box(-2, 4, (1,))


def write(path, body, weights, inputs="float[n,2] x", outputs="float[n,k] y", **saving):
    header = '<ir_version: 8, opset_import: ["" : 17]>'
    model = onnx.parser.parse_model(f"{header} policy ({inputs}) => ({outputs}) {{ {body} }}")
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.array(weights, "f4"), "w"))
    onnx.save(model, path, **saving)
    return str(path)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def actions_of(path, observations, action_space, observation_space=REALS, **options):
    env = gymnasium.Env()
    env.observation_space, env.action_space = observation_space, action_space
    return agents.make(path, **options).for_system(env).act(observations, np.arange(len(SEEN)))


SEEN = np.array([[0.1, 0.3], [-2.0, 0.5], [3.0, 4.0]])
LINEAR, WEIGHTS = "y = MatMul(x, w)", [[1.0], [2.0]]
SUM = SEEN @ WEIGHTS


@pytest.mark.parametrize("shape", ["n,2", "1,2", "2"])
def test_any_batch_axis_will_do(shape):
    outputs = "float[k] y" if shape == "2" else "float[n,k] y"
    path = write("p.onnx", LINEAR, WEIGHTS, f"float[{shape}] x", outputs)
    np.testing.assert_allclose(actions_of(path, SEEN, WIDE), SUM, rtol=1e-6)
    np.testing.assert_allclose(actions_of(path, SEEN, WIDE, actions="clip"), SUM.clip(-2, 4), 1e-6)


def test_inputs_are_matched_to_a_dict_by_name():
    inputs = "float[n,2] goal, float[n,2] at"
    path = write("p.onnx", "x = Sub(goal, at)\n" + LINEAR, WEIGHTS, inputs)
    seen, space = {"at": SEEN, "goal": 3 * SEEN}, spaces.Dict(at=REALS, goal=REALS)
    np.testing.assert_allclose(actions_of(path, seen, WIDE, space), 2 * SUM, rtol=1e-6)
    with pytest.raises(InputError, match=r"takes 'goal' and 'at'.*Write a function"):
        actions_of(path, SEEN, WIDE)


def test_an_output_that_may_be_squashed_is_asked_about():
    path = write("p.onnx", "h = MatMul(x, w)\ny = Tanh(h)", WEIGHTS)
    with pytest.raises(InputError, match=r"within \[-1, 1\].*rescale.*unchanged"):
        actions_of(path, SEEN, WIDE)
    for space, actions, expected in [
        (WIDE, "rescale", 1 + 3 * np.tanh(SUM)),
        (WIDE, "unchanged", np.tanh(SUM)),
        (spaces.Box(-1, 1, (1,)), None, np.tanh(SUM)),
    ]:
        np.testing.assert_allclose(actions_of(path, SEEN, space, actions=actions), expected, 1e-5)


def test_scores_are_asked_about_and_a_chosen_action_is_not():
    scores, choices = write("p.onnx", LINEAR, np.eye(2)), spaces.Discrete(2, start=5)
    with pytest.raises(InputError, match="actions='argmax'"):
        actions_of(scores, SEEN, choices)
    assert actions_of(scores, SEEN * [1, -1], choices, actions="argmax").tolist() == [5, 6, 5]
    body = "h = MatMul(x, w)\ny = ArgMax<axis=1, keepdims=0>(h)"
    chosen = write("q.onnx", body, np.eye(2), outputs="int64[n] y")
    assert actions_of(chosen, SEEN * [1, -1], spaces.Discrete(2)).tolist() == [0, 1, 0]


def test_an_output_is_chosen_only_if_no_other_fits():
    outputs = "float[n,1] action, float[n,1] y, float[n,2] pair"
    path = write("p.onnx", f"{LINEAR}\naction = Neg(y)\npair = Abs(x)", WEIGHTS, outputs=outputs)
    with pytest.raises(InputError, match=r"several outputs.*'action' and 'y'"):
        actions_of(path, SEEN, WIDE)
    np.testing.assert_allclose(actions_of(path, SEEN, WIDE, output="y"), SUM, rtol=1e-6)
    np.testing.assert_allclose(actions_of(path, SEEN, REALS), abs(SEEN), rtol=1e-6)


@pytest.mark.parametrize(
    ("body", "changes", "message"),
    [
        ("h = MatMul(x, w)\ny = RandomNormalLike(h)", {}, "draws random numbers"),
        (LINEAR, {"observation_space": spaces.Box(0, 1, (3,))}, "does not fit an observation"),
        (LINEAR, {"observation_space": spaces.Box(0, 255, (2, 2), np.uint8)}, "divided by 255"),
        (LINEAR, {"action_space": spaces.Box(0, 1, (3,))}, "no output that fits"),
        (LINEAR, {"action_space": spaces.Discrete(3)}, "no output that fits"),
        (LINEAR, {"output": "z"}, "no output 'z'"),
        (LINEAR, {"actions": "scale"}, "did you mean 'rescale'"),
        (LINEAR, {"deterministic": False}, "has no option"),
        ("y = NoSuchOperator(x)", {}, "cannot be loaded as an ONNX model"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cause(body, changes, message):
    with pytest.raises(InputError, match=message):
        actions_of(write("p.onnx", body, WEIGHTS), SEEN, **{"action_space": WIDE} | changes)


def doubling(**saving):
    """On the line, x doubles in each step. So from x > 0.75 it passes 6 within three."""
    return write("doubling.onnx", LINEAR, [[1.0]], "float[n,1] x", **saving)


def test_it_fails_where_the_same_function_does_as_a_subject_or_a_tester(tmp_path):
    path = doubling(save_as_external_data=True, size_threshold=0, location="weights")
    expected = harness.estimate(line(lambda seen: seen, 6, 3), runs=200).failures
    assert 25 < expected < 75
    system, tester = line(path, 6, 3), agents.make(path)
    (tmp_path / "weights").unlink()
    for found in (
        harness.estimate(system, runs=200),
        harness.estimate(line(None, 6, 3), tester, runs=200),
    ):
        assert found.failures == expected
        assert any("normalised observations" in note for note in found.notes)


def test_it_drives_a_vector_environment_and_the_two_robots():
    arguments = {"starts": "reset", "horizon": 3, "failed": harness.Boxes([6], [np.inf])}
    found = [
        harness.estimate(
            harness.GymSystem.from_vector(
                lambda: SyncVectorEnv([Line] * 4), subject=subject, **arguments
            ),
            runs=60,
        ).failures
        for subject in (doubling(), lambda seen: seen)
    ]
    assert found[0] == found[1] > 0
    weights = np.eye(8)[:, :2]
    charging = agents.make(write("p.onnx", LINEAR, weights, "float[n,8] x"))
    robots = harness.GymSystem("safegym:TwoRobotCBF-v0", env_kwargs={"subject": charging})
    same = robots.replace(subject=lambda seen: seen @ weights)
    found = [harness.estimate(each, runs=20).failures for each in (robots, same)]
    assert found[0] == found[1] > 0


LEAN = np.array([[0, 0], [0, 0], [-3, 3], [-1, 1]])  # CartPole's scores for left and right


@pytest.mark.parametrize("flag", ["--subject", "--tester"])
def test_flags_take_its_path_and_its_options(flag, cli):
    write("lean.onnx", LINEAR, LEAN, "float[n,4] x")
    words = ["estimate", "--env", "CartPole-v1", "--terminated", "failure", "--horizon", 60]
    words += ["--runs", 10, "--json"]
    asked = cli(*words, flag, "lean.onnx")
    assert asked.status == 2 and "actions = 'argmax'" in asked.err
    done = cli(*words, flag, "{use = 'lean.onnx', actions = 'argmax'}")
    assert done.json["rate"] == 0  # a constant action fails within a dozen steps


@pytest.mark.parametrize("key", ["subject", "[testers]\nlean"])
@pytest.mark.parametrize(("sign", "rate"), [(1, 0), (-1, 1)])
def test_a_study_file_takes_a_path_beside_itself(key, sign, rate, cli, tmp_path):
    (tmp_path / "study").mkdir()
    body = "h = MatMul(x, w)\ny = ArgMax<axis=1, keepdims=0>(h)"
    write("study/lean.onnx", body, sign * LEAN, "float[n,4] x", "int64[n] y")
    system = 'env = "CartPole-v1"\nstarts = "reset"\nterminated = "failure"\nhorizon = 60'
    (tmp_path / "study/pole.toml").write_text(f'[system]\n{system}\n{key} = "lean.onnx"')
    assert cli("estimate", "study/pole.toml", "--runs", 10, "--json").json["rate"] == rate


def test_a_folder_is_not_reused_for_other_weights():
    harness.estimate(line(doubling(), 6, 3), runs=10, out="job")
    harness.estimate(line(doubling(), 6, 3), runs=10, out="job")
    edited = write("doubling.onnx", LINEAR, [[1.0 + 1e-6]], "float[n,1] x")
    with pytest.raises(InputError, match="overwrite"):
        harness.estimate(line(edited, 6, 3), runs=10, out="job")
