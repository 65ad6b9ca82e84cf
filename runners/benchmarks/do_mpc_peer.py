"""The paper's robust MPC in do-mpc, for the benchmark alone."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from safeskip import RobustMPC


def do_mpc_controller(ours: RobustMPC) -> Callable[[Any], Any]:
    """Return a controller that solves the same optimisation problem as `ours` in do-mpc.

    Extra inputs bound the absolute values in the cost. A time-varying parameter counts the steps of
    the plan, so that the constraints can be tightened at each.
    """
    warnings.filterwarnings("ignore", module="do_mpc|casadi")
    import casadi
    import do_mpc

    system, model = ours.sets.system, do_mpc.model.Model("discrete")
    for kind, name, length in (("_x", "x", 2), ("_u", "u", 1), ("_u", "size", 3), ("_tvp", "k", 1)):
        model.set_variable(kind, name, (length, 1))

    def motion() -> tuple[Any, Any]:
        """Return the deviation from the operating point and the next state, as expressions.

        They must be built again after `model.setup`, which replaces the model's symbols.
        """
        point = np.append(system.operating_state, system.operating_input)
        deviation = casadi.vertcat(model.x["x"], model.u["u"]) - point
        return deviation, casadi.DM(np.c_[system.A, system.B]) @ deviation + system.operating_state

    model.set_rhs("x", motion()[1])
    model.setup()
    (deviation, following), size, k = motion(), model.u["size"], model.tvp["k"]
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 10, 0.1
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=size[0] + size[1] + 0.1 * size[2], mterm=casadi.DM(0))
    mpc.set_rterm(u=0.0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = system.U.bounds
    first, second = ours.tightened[:2]
    rows = casadi.vertcat(
        deviation - size,
        -deviation - size,
        casadi.DM(first.H) @ following - first.h - (k + 1) * (second.h - first.h),
        casadi.DM(ours.terminal.H) @ following - ours.terminal.h - 100 * (9 - k),
    )
    mpc.set_nl_cons("rows", rows, ub=1e-7)
    clock = mpc.get_tvp_template()
    for step in range(11):
        clock["_tvp", step, "k"] = step
    mpc.set_tvp_fun(lambda _: clock)
    mpc.setup()
    mpc.set_initial_guess()
    for state in ([168.1, 42.5], [125.6, 38.0]):
        if abs(mpc.make_step(np.array(state))[0, 0] - ours(state)[0]) > 1e-2:
            raise RuntimeError("do-mpc does not solve the same program")
    return lambda state: mpc.make_step(np.array(state))
