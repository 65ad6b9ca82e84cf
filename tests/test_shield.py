import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from nonlinear_plants import build, pendulum, within

from safeskip import InputError, LinearSystem, NonlinearSystem, RobustMPC, SafeSets, Shield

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
