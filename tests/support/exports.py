"""The monitors that the tests export as C."""

from functools import cache

from safeskip import Scenario
from safeskip.export.generation import generate

LATE = {"plant.delay": 1, "plant.noise": {"lower": [-1e-3, -2e-3], "upper": [1e-3, 4e-3]}}
OUTPUTS = {"plant.measured": [[1, 0]], "plant.noise": {"lower": [-1e-4], "upper": [2e-4]}}
MONITORS = {
    "ex1": ("ex1", "bang-bang", {}),
    "dqn": ("ex1", "dqn", {}),
    "eco": ("ex1", "eco", {}),
    "road": ("road", "eco", {}),
    "sensors": ("road-sensors", "eco", {}),
    "string-stable": ("road-sensors", "eco", {"eco.string_stable": True}),
    "linear": ("sine-linear", "periodic", {"skips": ["idle", "hold"]}),
    "replay": ("pendulum", "threshold", {"skips": ["replay", "idle"]}),
    "late": ("pendulum", "periodic", LATE),
    "rate": ("pendulum", "bang-bang", {"plant.input_rate": 3}),
    "outputs": ("pendulum", "bang-bang", OUTPUTS),
    "offset-free": ("pendulum", "periodic", {"controller.offset_free": True, **LATE}),
    "nonlinear": ("van-der-pol", "threshold", {}),
    "satellite": ("satellite", "no-skip", {}),
    "quadcopter": ("quadcopter", "balanced", {}),
}


@cache
def code_of(name, float32=False):
    scenario, policy, changes = MONITORS[name]
    return generate(Scenario(scenario, changes).monitor(policy), float32)
