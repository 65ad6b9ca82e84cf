"""Non-linear plants, each entered as a user would."""

from functools import cache, partial

import numpy as np
from scipy.integrate import odeint

from safeskip import NonlinearSystem, Polytope


def within(*radii):
    return Polytope.box(np.negative(radii), radii)


def pendulum(x, u):
    """Gymnasium's Pendulum-v1."""
    rate = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0])
    return [x[0] + 0.05 * rate, rate]


def car(x, u, mass):
    """The gap to a car at 25 m/s, and the speed under a force and quadratic drag."""
    return [25 - x[1], (u[0] - 0.4 * x[1] ** 2 - 150) / mass]


def van_der_pol(x, u):
    return [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u[0]]


def cart_pole(x, u, pole):
    _, speed, angle, rate = x
    push = (u[0] + pole * 0.5 * rate**2 * np.sin(angle)) / (1 + pole)
    inertia = 0.5 * (4 / 3 - pole * np.cos(angle) ** 2 / (1 + pole))
    turn = (9.8 * np.sin(angle) - np.cos(angle) * push) / inertia
    return [speed, push - pole * 0.5 * turn * np.cos(angle) / (1 + pole), rate, turn]


def quadrotor(x, u, mass):
    _, across, _, up, angle, rate = x
    thrust, turn = (u[0] + u[1]) / mass, 0.25 * (u[0] - u[1]) / 0.0038
    return [across, -thrust * np.sin(angle), up, thrust * np.cos(angle) - 9.81, rate, turn]


def mountain_car(x, u):
    """Gymnasium's MountainCarContinuous-v0, away from its walls."""
    speed = x[1] + 0.0015 * u[0] - 0.0025 * np.cos(3 * x[0])
    return [x[0] + speed, speed]


def four_tanks(levels, volts):
    """Johansson's four tanks (2000) in their minimum-phase setting, in cm, V and s."""
    outflow = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * levels)
    left, right = 3.33 * volts[0], 3.35 * volts[1]
    inflow = [outflow[2] + 0.7 * left, outflow[3] + 0.6 * right, 0.4 * right, 0.3 * left]
    return [(inflow[i] - outflow[i]) / area for i, area in enumerate((28, 32, 28, 32))]


def reactor(x, u):
    """The stirred tank reactor of Klatt and Engell (1998), with do-mpc's numbers, in hours."""
    (a, b, inside, jacket), (flow, cooling) = x, u
    to_b = 1.287e12 * np.exp(-9758.3 / (inside + 273.15))
    to_d = 9.043e9 * np.exp(-8560 / (inside + 273.15))
    released = 11 * to_b * b + 41.85 * to_d * a**2 - 4.2 * to_b * a
    exchanged, capacity = 4032 * 0.215 * (jacket - inside), 0.9342 * 3.01
    return [
        flow * (5.1 - a) - to_b * a - to_d * a**2,
        to_b * (a - b) - flow * b,
        flow * (130 - inside) + (released + exchanged / 10.01) / capacity,
        (cooling - exchanged) / 10,
    ]


def unicycle(x, u):
    _, _, heading, speed = x
    return [speed * np.cos(heading), speed * np.sin(heading), u[1], u[0]]


@cache
def gym_cart_pole():
    """The cart-pole with the bounds and the period of safe-control-gym."""
    return NonlinearSystem(
        partial(cart_pole, pole=0.1), within(2, 2, 0.18, 2), within(10), period=1 / 15
    )


PLANTS = {
    "pendulum": (pendulum, within(1, 8), within(2)),
    "car": (
        *(car, Polytope.box([20, 15], [80, 35]), Polytope.box([-6000], [4000])),
        *(within(1, 0.1), 0.1, {"mass": (1200, 1800)}),
    ),
    "van der Pol": (van_der_pol, within(1, 1), within(1), None, 0.05),
    "cart-pole": (
        *(cart_pole, within(2.4, 3, 0.4, 3), within(10)),
        *(within(0, 0.05, 0, 0.05), 0.02, {"pole": (0.08, 0.12)}),
    ),
    "quadrotor": (
        *(quadrotor, within(2, 2, 2, 2, 0.5, 4), Polytope.box([0, 0], [4.5, 4.5])),
        *(within(0, 0.1, 0, 0.1, 0, 0.1), 0.05, {"mass": (0.46, 0.51)}),
    ),
}


def build(name, **options):
    return NonlinearSystem(*PLANTS[name], **options)


def true_step(f, period, x, u, pieces):
    """By LSODA on the user's own function. Each piece of the period has its own (w, parameters)."""
    if period is None:
        w, parameters = pieces[0]
        return np.add(f(x, u, **parameters), w)
    for w, parameters in pieces:
        x = odeint(
            lambda x, _, w=w, p=parameters: np.add(f(x, u, **p), w),
            *(x, [0, period / len(pieces)]),
            rtol=1e-12,
            atol=1e-13,
        )[-1]
    return x
