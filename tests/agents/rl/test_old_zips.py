"""Zips in the form that Stable-Baselines3 1.x wrote."""

import io
import json
import zipfile

import numpy as np
import pytest

import agents

torch = pytest.importorskip("torch")

BOX = {":type:": "<class 'gym.spaces.box.Box'>", "dtype": "float32", "shape": [2]}
BOX |= {"low": "[-inf -inf]", "high": "[inf inf]"}
SIZES = {
    "mlp_extractor.shared_net.0": (5, 2),
    "mlp_extractor.policy_net.0": (4, 5),
    "action_net": (3, 4),
    "value_net": (1, 5),
}


def test_shared_layers_gyms_spaces_and_values_written_as_text(tmp_path):
    rng, state, weights = np.random.default_rng(0), {}, io.BytesIO()
    for name, shape in SIZES.items():
        state |= {
            f"{name}.weight": rng.normal(size=shape),
            f"{name}.bias": rng.normal(size=shape[0]),
        }
    torch.save({key: torch.tensor(value).float() for key, value in state.items()}, weights)
    data = {
        "policy_class": {"__module__": "stable_baselines3.common.policies"},
        "policy_kwargs": {
            "net_arch": "[5, {'pi': [4]}]",
            "ortho_init": "False",
            "sde_net_arch": None,
        },
        "observation_space": BOX,
        "action_space": {":type:": "<class 'gym.spaces.discrete.Discrete'>", "n": 3},
    }
    with zipfile.ZipFile(tmp_path / "old.zip", "w") as archive:
        archive.writestr("data", json.dumps(data))
        archive.writestr("policy.pth", weights.getvalue())

    seen = values = rng.normal(0, 3, (200, 2))
    for name in list(SIZES)[:3]:
        outputs = values @ state[f"{name}.weight"].T + state[f"{name}.bias"]
        values = np.tanh(outputs)
    tester = agents.make(tmp_path / "old.zip")
    tester.reset(seen, rng)
    assert len(set(outputs.argmax(axis=1))) > 1
    assert np.array_equal(tester.act(seen, np.arange(200)), outputs.argmax(axis=1))
