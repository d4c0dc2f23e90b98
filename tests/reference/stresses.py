"""What the manual says of `stress` and `warm_up`, for the reference loop. It keeps whole histories.

The manual does not say which numbers are drawn, so `luck` has the harness's own streams.
"""

import zlib
from copy import deepcopy

import numpy as np


def luck(seed, name):
    key = [zlib.crc32(name.encode())]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def ranges(arguments):
    given = arguments.get("stress", {})
    return {name: level for name, level in given.items() if isinstance(level, tuple)}


def warm_up_steps(arguments, seed):
    least, most = arguments.get("warm_up", (0, 0))
    return luck(seed, "warm_up").integers(least, most, endpoint=True)


def stressed(subject, levels, seed, env, idle):
    """The subject as two functions: what it sees of an observation, and what it does on that."""
    draws = {name: luck(seed, name) for name in levels}
    space, readings, commands = env.action_space, [], []

    def noisy(name, value):
        if isinstance(value, dict):
            return {key: noisy(name, part) for key, part in value.items()}
        noise = levels[name] * draws[name].standard_normal(value.shape)
        return (value + noise).astype(value.dtype)

    def sense(observation):
        reading = deepcopy(observation)
        if "observation_noise" in levels:
            reading = noisy("observation_noise", reading)
        if "dropout" in levels and draws["dropout"].random() < levels["dropout"] and readings:
            reading = readings[-1]
        readings.append(reading)
        delay = int(levels.get("observation_delay", 0))
        return deepcopy(readings[max(len(readings) - 1 - delay, 0)])

    def act(seen):
        commands.append(command := np.copy(subject(seen)))
        if {"action_gain", "action_noise"} & levels.keys():
            moved = levels.get("action_gain", 1) * command.clip(space.low, space.high)
            moved = noisy("action_noise", moved) if "action_noise" in levels else moved
            commands[-1] = moved.clip(space.low, space.high)
        delay = int(levels.get("action_delay", 0))
        return command, commands[-1 - delay] if len(commands) > delay else idle

    return sense, act
