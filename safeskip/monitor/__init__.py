"""The monitor: the paper's Algorithm 1, and what is remembered and counted around it.

Start at `monitor.py`. One step goes from the measurement to the input by this path:

1. `Monitor.step` (monitor.py) calls `Monitor._observe`, and then `Monitor._act`.
2. `Measurements.read` and `Measurements.safe_inputs` (measurements.py) complete the measurement and
   hand it to a check of `safeskip.safety`. The check returns `SafeInputs`: the inputs that keep the
   next state in the robust control invariant set X_I under every disturbance.
3. `BatchMonitor.take` (batch.py) counts broken assumptions, and computes the input that each skip
   would apply (skips.py). That completes the observation.
4. `BatchMonitor.act` calls `decide` (algorithm.py), which is Algorithm 1. It checks the skip inputs
   and asks the policy. Unless the policy chooses a safe skip, it runs the controller and checks
   that input too. An unsafe one is replaced by the nearest safe one, called a rescue. If there is
   none, a best effort is applied, and the guarantee is recorded as lost.
5. `Tallies.count_step` (tallies.py) counts the step, and `Monitor._act` returns the checked input
   in a `Decision`.

A `Monitor` is a batch of one run. Sweeps and training enter at `BatchMonitor.step` or
`BatchMonitor.observe` with many runs. `interface.py` defines what policies are given and return.
"""
