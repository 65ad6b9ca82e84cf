"""The paper's statements beside our figures. A figure holds if it lies in our 95 % interval."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from reproduction import one_second
from reproduction.studies import OPTIMUM, Results, Sweep
from safeskip.arrays import Array
from safeskip.reports.tables import estimate
from safeskip.results.statistics import mean

RANGES = ("ex1", "ex2", "ex3", "ex4", "ex5")
REGULARITIES = ("ex7", "ex8", "ex9", "ex10")
_SCENARIOS = ("sine", *RANGES, "ex6", *REGULARITIES)


class Evidence(NamedTuple):
    """What the claims about one policy are judged on. Each array has an entry for each case."""

    savings: Mapping[str, Array]
    """The policy's savings in per cent, by scenario."""
    bang_bang: Array
    """The savings of bang-bang on `sine`, in per cent."""
    skips: Array
    """The steps that the policy skips on `sine`."""


class Judgement(NamedTuple):
    """One of the paper's claims, with our figure and whether the claim holds."""

    claim: str
    paper: str
    ours: str
    verdict: str


def default_reading(results: Results) -> Iterator[list[str]]:
    """Tabulate the claims for the paper's DQN, averaged over its seeds, and for the optimum."""
    optimum = _evidence(partial(results.one, "optimum"), Sweep.savings)
    by_seed = [
        Evidence(
            {name: results.select("paper-dqn", name)[index].savings("dqn") for name in _SCENARIOS},
            optimum.bang_bang,
            sine.column("dqn", "skips"),
        )
        for index, sine in enumerate(results.select("paper-dqn"))
    ]
    averaged = Evidence(
        {name: np.mean([seed.savings[name] for seed in by_seed], axis=0) for name in _SCENARIOS},
        optimum.bang_bang,
        np.mean([seed.skips for seed in by_seed], axis=0),
    )
    yield ["Claim", "Paper", "The paper's DQN", "Holds", "In seeds", "The optimum", "Holds"]
    columns = [_judge(evidence) for evidence in (averaged, optimum, *by_seed)]
    for dqn, best, *seeds in zip(*columns, strict=True):
        holding = f"{sum(seed.verdict == 'yes' for seed in seeds)} of {len(seeds)}"
        yield [*dqn, holding, best.ours, best.verdict]


def other_claims(results: Results) -> Iterator[list[str]]:
    """Tabulate the claims that depend on no learned policy."""
    yield ["Claim", "Paper", "safeskip", "Holds"]
    yield [*_of_bang_bang(results.one("optimum").savings("bang-bang"))]
    every = [
        policy
        for sweeps in results.sweeps.values()
        for sweep in sweeps
        for policy in sweep.policies.values()
    ]
    outside = sum(policy["violations"] + policy["outside_invariant"] for policy in every)
    ours = f"{outside} in {sum(policy['steps'] for policy in every):,} steps"
    yield ["No state leaves X or X_I", "proved", ours, "no" if outside else "yes"]


def one_second_reading(results: Results) -> Iterator[list[str]]:
    """Tabulate the claims for the optimum under `coast`, metered by a SUMO that steps 1 s."""
    evidence = _evidence(partial(results.one, "coast"), one_second.savings)
    yield ["Claim", "Paper", "Bang-bang, or the optimum", "Holds"]
    yield [*_of_bang_bang(evidence.bang_bang)]
    yield from map(list, _judge(evidence))


def _evidence(sweep_of: Callable[[str], Sweep], savings: Callable[[Sweep, str], Array]) -> Evidence:
    """Collect the evidence on the optimum, given each scenario's sweep and how it is metered."""
    sine = sweep_of("sine")
    return Evidence(
        {name: savings(sweep_of(name), OPTIMUM) for name in _SCENARIOS},
        savings(sine, "bang-bang"),
        sine.column(OPTIMUM, "skips"),
    )


def _of_bang_bang(savings: Array) -> Judgement:
    return _figure("Bang-bang saves fuel on `sine`", 16.28, savings, " %")


def _judge(evidence: Evidence) -> list[Judgement]:
    """Judge each of the paper's claims about its learned policy."""
    savings = evidence.savings
    ranges = [savings[name] for name in RANGES]
    regularities = [savings[name] for name in REGULARITIES]
    return [
        _figure("It saves fuel on `sine`", 23.83, savings["sine"], " %"),
        _positive("It saves more than bang-bang", savings["sine"] - evidence.bang_bang, " points"),
        _figure("Steps of 100 that it skips", 79.4, evidence.skips, ""),
        _trend("A narrower speed range saves more, Ex.1 to Ex.5", ranges),
        _trend("A more regular front car saves more, Ex.7 to Ex.10", regularities),
        _positive("Ex.6 saves although it is random", savings["ex6"], " %"),
        _positive("Ex.6 is an exception, above Ex.7", savings["ex6"] - savings["ex7"], " points"),
    ]


def _figure(claim: str, paper: float, samples: Array, unit: str) -> Judgement:
    ours: Any = mean(samples)
    verdict = "yes"
    if paper < ours["low"]:
        verdict = "no: ours is higher"
    elif paper > ours["high"]:
        verdict = "no: ours is lower"
    return Judgement(claim, f"{paper}{unit}", estimate(ours) + unit, verdict)


def _positive(claim: str, samples: Array, unit: str) -> Judgement:
    ours: Any = mean(samples)
    return Judgement(claim, "stated", estimate(ours) + unit, "yes" if ours["low"] > 0 else "no")


def _trend(claim: str, series: Sequence[Array]) -> Judgement:
    savings: list[Any] = [mean(samples) for samples in series]
    values = [saving["value"] for saving in savings]
    in_order = values == sorted(values)
    ends_apart = savings[-1]["low"] > savings[0]["high"]
    verdicts = {
        (True, True): "yes",
        (True, False): "in order, but the intervals of the ends overlap",
        (False, True): "only first to last",
        (False, False): "no",
    }
    ours = ", ".join(f"{value:.1f}" for value in values)
    return Judgement(claim, "rises", f"{ours} %", verdicts[in_order, ends_apart])
