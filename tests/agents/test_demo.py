"""The demo's explanation must be true of the robots, and not only sound right."""

import harness


def test_the_late_robot_collides_because_of_its_control_step():
    def rate(dt):
        world = {"gamma": 30, "dt": dt, "horizon": round(10 / dt)}
        system = harness.GymSystem("safegym:TwoRobotCBF-v0", env_kwargs=world)
        return harness.estimate(system, "predictive", runs=2000, check=False)

    assert rate(0.02).high < rate(0.1).low / 3
