"""The Shield lets only safe actions reach an environment, in any precision."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from soaking import shielded as soak
from support.nonlinear_plants import build, pendulum, within

from safeskip import (
    InputError,
    LinearSystem,
    NonlinearSystem,
    Polytope,
    RobustMPC,
    SafeSets,
    Shield,
)

UPRIGHT = {"x_init": 0.1, "y_init": 0.2}


def angle_and_rate(observation):
    return np.arctan2(observation[1], observation[0]), observation[2]


@pytest.fixture(scope="module")
def sets():
    return SafeSets(build("pendulum"))


def shielded(sets):
    return Shield(gymnasium.make("Pendulum-v1"), sets, angle_and_rate)


def safe_torques(sets, state):
    """Of a fine grid, those after which every corner of W is in X_I."""
    model, torques = sets.system.linear, np.linspace(-2, 2, 4001)
    following = model.step(state, torques[:, None, None], model.W.vertices)
    return torques[sets.invariant.contains(following, 1e-9).all(axis=1)]


def test_safe_actions_pass_and_others_become_the_nearest_safe_one(sets):
    env, replaced = shielded(sets), []
    env.action_space.seed(0)
    for episode in range(6):
        env.reset(seed=episode, options=UPRIGHT)
        for _ in range(25):
            safe, action = safe_torques(sets, env.unwrapped.state), env.action_space.sample()
            info = env.step(action)[-1]
            applied = env.unwrapped.last_u
            assert applied.dtype == np.float32 and applied == info["shield_action"].item()
            assert applied == pytest.approx(
                action.item()
                if safe[0] < action < safe[-1]
                else safe[np.abs(safe - action).argmin()],
                abs=0.01,
            )
            assert info["shield_replaced"] == (applied != action) and not info["shield_lost"]
            replaced.append(info["shield_replaced"])
    assert 20 < sum(replaced) < 130


@pytest.mark.parametrize("torque", [2, -1e30, np.inf, np.nan])
def test_no_action_topples_the_pendulum(sets, torque):
    env = shielded(sets)
    env.reset(seed=0, options=UPRIGHT)
    for _ in range(100):
        assert not env.step(np.array([torque]))[-1]["shield_lost"]
        assert sets.safe.contains(env.unwrapped.state)


class Plant(gymnasium.Env):
    """A linear system in single precision, under the gust that does most harm."""

    observation_space = gymnasium.spaces.Box(-9, 9, (2,))
    action_space = gymnasium.spaces.Box(-6.1, 6.1, (1,))

    def __init__(self, system, gust=0.6):
        self.system, self.gust = system, gust

    def reset(self, *, seed=None, options=None):
        self.state, self.in_flight = np.zeros(2), [np.zeros(1)] * self.system.delay
        return np.float32(self.state), {}

    def step(self, action):
        self.in_flight.append(action)
        gust = np.copysign(self.gust, self.state @ [3, 1])
        self.state = self.system.step(self.state, self.in_flight.pop(0), [gust])
        return np.float32(self.state), 0.0, False, False, {}


def linear(**options):
    matrices = [[0, 1], [9.81, 0]], [[0], [1]]
    regions = within(0.3, 1.5), within(6.1), within(0.6)
    return LinearSystem.sampled(*matrices, *regions, 0.05, E=[[0], [1]], **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"delay": 1}, marks=pytest.mark.long),
        pytest.param({"noise": within(1e-3, 1e-3)}, marks=pytest.mark.long),
        pytest.param({"input_rate": 4}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_single_precision_loses_nothing_at_the_edge(options):
    system = linear(**options)
    env = Shield(Plant(system), RobustMPC(system, gain="lqr").sets)
    env.reset()
    for _ in range(150):
        assert not env.step(np.float32([6]))[-1]["shield_lost"]
        assert abs(env.unwrapped.state[0]) <= 0.3
    assert env.unwrapped.state[0] > 0.2


class Scalar(gymnasium.Env):
    """An unstable plant, pushed upwards. It clips actions, and its noise hides the push."""

    def __init__(self, system, observed=np.float32, space=np.float32):
        self.system, self._observed = system, observed
        self.action_space = gymnasium.spaces.Box(*np.float32(system.U.bounds))
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), space)
        self.clipped = 0

    def reset(self, *, seed=None, options=None):
        self.state = self.system.operating_state
        return self._observation(), {}

    def step(self, action):
        applied = np.clip(np.float64(action), self.action_space.low, self.action_space.high)
        self.clipped += (applied != action).any()
        self.state = self.system.step(self.state, applied, self.system.W.bounds[1])
        return self._observation(), 0.0, False, False, {}

    def _observation(self):
        noise = self.system.noise
        return self._observed(self.state + (0 if noise is None else noise.bounds[0]))


def scalar(growth=1.1, centre=50.0, inputs=(-1, 1), **options):
    X, U = Polytope.box(centre - 1, centre + 1), Polytope.box(*inputs)
    return LinearSystem([[growth]], [[0.2]], X, U, within(0.005), operating_state=centre, **options)


def highest_state(env, steps=200):
    """Above the operating state, while the learner asks for the largest input."""
    plant, highest = env.unwrapped, 0.0
    env.reset()
    for _ in range(steps):
        assert not env.step(plant.action_space.high)[-1]["shield_lost"]
        highest = max(highest, (plant.state - plant.system.operating_state).item())
    return highest


@pytest.mark.parametrize("centre", [0.0, 50.0])
def test_noise_at_its_bound_may_be_rounded_too(centre):
    system = scalar(centre=centre, noise=within(0.003))
    assert 0.999 < highest_state(Shield(Scalar(system), SafeSets(system))) <= 1


@pytest.mark.parametrize("noise", [None, within(0.003)], ids=["exact", "noisy"])
@pytest.mark.parametrize(
    ("observed", "options"),
    [
        pytest.param(np.float32, {}, id="by type"),
        pytest.param(lambda x: np.float64(np.float32(x)), {}, id="by value"),
        pytest.param(np.float64, {"state": np.float32}, id="in the state"),
        pytest.param(
            lambda x: {"time": 0.1, "level": np.float32(x)},
            {"state": lambda seen: seen["level"].tolist(), "precision": "float64"},
            id="in a part",
        ),
        pytest.param(
            lambda x: np.float32(x / 3) * np.float64(3), {"precision": "f4"}, id="declared"
        ),
    ],
)
def test_single_precision_is_covered_in_a_space_of_doubles(observed, options, noise):
    system = scalar(noise=noise)
    sets = SafeSets(system)
    env = Shield(Scalar(system, observed, np.float64), sets, **options)
    assert 0.999 < highest_state(env, 60) <= 1
    assert env.sets is not sets


def test_doubles_get_no_margin():
    sets = SafeSets(scalar())
    env = Shield(Scalar(sets.system, np.float64, np.float64), sets)
    assert 1 - 1e-9 < highest_state(env, 60) <= 1
    assert env.sets is sets


@pytest.mark.parametrize("observed", [np.float32, np.float64])
def test_no_action_lies_beyond_the_rounded_bounds_of_the_action_space(observed):
    system = scalar(1.2, 0.0, (99.3, 100.5), operating_input=100)
    env = Shield(Scalar(system, observed, observed), SafeSets(system))
    # Beyond this state, the smallest action that the environment applies cannot hold the plant.
    no_return = (100 - float(np.float32(99.3))) - 0.005 / 0.2
    assert no_return - 1e-3 < highest_state(env, 300) <= no_return
    assert env.unwrapped.clipped == 0


@pytest.mark.parametrize("noise", [None, within(0.003)], ids=["exact", "noisy"])
def test_the_idle_input_may_be_the_bound_that_is_rounded(noise):
    system = scalar(0.9, 0.0, (0.1, 1.1), operating_input=0.1, noise=noise)
    env = Shield(Scalar(system), SafeSets(system))
    assert 0.999 < highest_state(env, 60) <= 1


def test_a_given_set_that_needs_the_inputs_beyond_the_action_space_is_refused():
    system = scalar(1.2, 0.0, (99.3, 100.5), operating_input=100)
    sets = SafeSets(system, Polytope.box(-0.4, 0.675 - 1e-8))
    with pytest.raises(InputError, match="X_I needs all of U, but in float32"):
        Shield(Scalar(system, np.float64, np.float64), sets)


def test_a_short_soak_with_noise_at_its_bound_in_single_precision():
    found = soak.Outcome(*np.sum([soak.trial(number, 100) for number in range(9)], axis=0))
    assert (found.outside, found.clipped, found.lost) == (0, 0, 0)
    assert found.at_edge > found.steps / 4


def test_a_broken_assumption_is_reported(sets):
    env = shielded(sets)
    with pytest.warns(UserWarning, match="lost at step 0 .* outside X_I"):
        assert env.reset(seed=0, options={"x_init": 3, "y_init": 1e-9})[1]["shield_lost"]
    assert env.step([0.0])[-1]["shield_lost"]
    assert not env.reset(seed=0, options=UPRIGHT)[1]["shield_lost"]
    env = Shield(Plant(linear(), gust=0.7), SafeSets(linear()))
    env.reset()
    with pytest.warns(UserWarning, match="outside W"):
        assert env.step([0.0])[-1]["shield_lost"]


@pytest.mark.filterwarnings("ignore:the shield's guarantee", "ignore:.*WARN")
def test_it_passes_the_checker_and_runs_in_vectors(sets):
    check_env(shielded(sets), skip_render_check=True)
    for mode in ("sync", "async"):
        wrappers = [lambda env: Shield(env, sets, angle_and_rate)]
        envs = gymnasium.make_vec("Pendulum-v1", 2, mode, wrappers=wrappers)
        envs.reset(seed=0, options=UPRIGHT)
        for _ in range(10):
            info = envs.step(np.float32([[2], [-2]]))[-1]
        envs.close()
        assert info["shield_replaced"].all() and not info["shield_lost"].any()
        assert (info["shield_action"] * [[1], [-1]] < 0).all()


def test_what_does_not_fit_is_refused(sets):
    with pytest.raises(InputError, match="continuous actions"):
        Shield(gymnasium.make("CartPole-v1"), sets)
    with pytest.raises(InputError, match="U must lie within the action space"):
        shielded(SafeSets(NonlinearSystem(pendulum, within(1, 8), within(3))))
    with pytest.raises(InputError, match="no `state` given, must have shape 2, not 3"):
        Shield(gymnasium.make("Pendulum-v1"), sets).reset()
    with pytest.raises(InputError, match="takes SafeSets"):
        shielded(sets.system)
    with pytest.raises(gymnasium.error.ResetNeeded):
        shielded(sets).step([0.0])


class Casting(Scalar):
    """An environment that is observed in doubles, and casts its actions to single precision."""

    def __init__(self, system, start):
        super().__init__(system, np.float64, np.float64)
        self.start = start

    def reset(self, *, seed=None, options=None):
        self.state = np.array([self.start])
        return self._observation(), {}

    def step(self, action):
        self.applied = np.float32(action)
        return super().step(self.applied)


def test_the_guarantee_is_lost_where_no_action_of_the_spaces_precision_is_safe():
    """At the edge of X_I only u = 99.7 holds the plant, and single precision cannot store it."""
    sets = SafeSets(scalar(1.2, 0.0, (99.7, 100.3), operating_input=100))
    edge = sets.invariant.bounds[1].item()
    env = Shield(Casting(sets.system, edge), sets, precision="float64")
    assert not env.reset()[1]["shield_lost"]
    with pytest.warns(UserWarning, match="lost at step 0 .* no safe action in float32"):
        info = env.step(np.float32([100]))[-1]
    assert info["shield_lost"] and info["shield_action"] == pytest.approx(99.7)
    assert env.unwrapped.state.item() > edge  # The cast action did take the state out of X_I.


def test_a_safe_double_is_replaced_if_its_cast_is_not_safe():
    sets = SafeSets(scalar(1.2, 0.0, (-0.1, 0.1)))
    env = Shield(Casting(sets.system, 0.0), sets, precision="float64")
    env.reset()
    info = env.step(np.array([0.1]))[-1]  # In single precision, 0.1 rounds up and out of U.
    assert info["shield_replaced"] and not info["shield_lost"]
    assert 0.1 - 1e-7 < env.unwrapped.applied.item() <= 0.1
