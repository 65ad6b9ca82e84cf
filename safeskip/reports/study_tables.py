"""A study as tables and sentences, for the terminal and the report."""

from safeskip.networks.runs import STEADY
from safeskip.reports import network_tables
from safeskip.reports.tables import Rows, estimate, join_with_and, meter_phrase
from safeskip.results.statistics import Estimate, half_width
from safeskip.scenarios.policies import BASELINE, FORESIGHTED, POLICIES
from safeskip.studies.savings import FinishedRun
from safeskip.studies.study import Study, StudyRow, differing_keys

_MAX_NAMED_SCENARIOS = 6
_MAX_NAMED_KEYS = 8
_MAX_KEYS_BESIDE_AXES = 2
_DEFAULT_NETWORK_SCENARIO = "commute"  # A title leaves it out, since the user need not know it.


def title(study: Study) -> str:
    """Return a study's title, which names its scenarios, networks and varied settings."""
    names = list(dict.fromkeys(run.scenario for run in study.runs))
    is_few = len(names) <= _MAX_NAMED_SCENARIOS
    scenarios = join_with_and(names) if is_few else f"{len(names)} scenarios"
    subject = scenarios
    if networks := list(dict.fromkeys(run.network for run in study.runs if run.network)):
        subject = join_with_and(networks)
        if names != [_DEFAULT_NETWORK_SCENARIO]:
            subject += f" with {scenarios}"
    keys = [key for key in study.axes if key != "scenario"]
    return f"{subject}, by {join_with_and(keys)}" if keys else subject


def keys_beside_axes(study: Study) -> list[str]:
    """Return the scenario keys that differ between runs, other than those the study varies.

    The list is empty if they are too many to be shown as columns.
    """
    keys = [key for key in study.keys if key not in study.axes]
    return keys if len(keys) <= _MAX_KEYS_BESIDE_AXES else []


def other_keys_remark(study: Study) -> str:
    """Return a sentence that names the settings that differ between runs but were not varied.

    Without this remark, a difference might be credited to a setting that the study varies when
    another has caused it. The sentence begins with a space, and is empty if there are no such
    settings.
    """
    keys = [
        key for key in differing_keys([run.keys for run in study.runs]) if key not in study.axes
    ]
    if len(keys) > _MAX_NAMED_KEYS:
        keys = [*keys[: _MAX_NAMED_KEYS - 1], f"{len(keys) - _MAX_NAMED_KEYS + 1} more keys"]
    also = "also " if set(study.axes) - {"scenario"} else ""
    return f" The runs {also}differ in {join_with_and(keys)}." if keys else ""


def main_table(study: Study) -> tuple[Rows, int]:
    """Tabulate each policy's savings in each run. Return the rows and how many columns are labels.

    The baseline has no saving, and is left out unless it left the safe set.
    """
    keys = [*study.axes, *keys_beside_axes(study)]
    rows = [
        row for row in study.rows if row.result.policy != BASELINE or _is_worth_showing(study, row)
    ]
    further = list(dict.fromkeys(name for row in rows for name in row.result.further))
    counts = list(rows[0].result.counts)
    header = [*keys, "policy", "saving %", *(f"{name.replace('_', ' ')} %" for name in further)]
    table = [header + counts]
    for row in rows:
        result = row.result
        table.append(
            [
                *(study.text(row.run, key) for key in keys),
                series_label(study, row),
                estimate(result.saving),
                *(estimate(result.further.get(name)) for name in further),
                *(f"{round(result.counts[name] or 0, 2):.10g}" for name in counts),
            ]
        )
    return table, len(keys) + 1


def _is_worth_showing(study: Study, row: StudyRow) -> bool:
    """Return whether a study's table should show this row of the policy `no-skip`.

    It should if the row has a nonzero count, as of violations, or is its run's only one, and always
    in a network, where `no-skip` is not the baseline.
    """
    return study.is_network or any(row.result.counts.values()) or len(row.run.savings) == 1


def difference_table(study: Study) -> Rows:
    """Tabulate how the saving differs between paired runs of a study, with a column per policy.

    Each row sets a run against its reference run. The table is empty if no run has a reference.
    """
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for row in study.rows:
        if row.reference is not None:
            pair = study.label(row.run), study.label(row.reference)
            cells.setdefault(pair, {})[series_label(study, row)] = _points(row.difference)
    columns = list(dict.fromkeys(name for by_policy in cells.values() for name in by_policy))
    body = [[*pair, *(row.get(name, "–") for name in columns)] for pair, row in cells.items()]
    return [["run", "minus", *columns], *body] if body else []


def _points(difference: Estimate | None) -> str:
    """Format a difference in percentage points, with two decimals however small it is."""
    if difference is None:
        return "–"
    width = half_width(difference)
    return f"{difference['value']:z.2f}" + ("" if width is None else f" ± {width:.2f}")


def key_table(study: Study) -> Rows:
    """Tabulate the settings that differ between a study's runs, with a row for each run."""
    rows = [[study.label(run), *(study.text(run, key) for key in study.keys)] for run in study.runs]
    return [["run", *study.keys], *rows]


def series_label(study: Study, row: StudyRow) -> str:
    """Return the name of a row's policy, with the piloted vehicles in a network.

    The name gives their number only if that is the same in all runs, so that a policy keeps one
    name and one curve.
    """
    policy, share, summary = row.result.policy, row.result.share, row.run.summary
    if share is None or summary is None:
        return policy
    counts = {
        network_tables.chosen_counts(run.summary, share)
        for run in study.runs
        if run.summary and share in run.summary["shares"]
    }
    if len(counts) == 1:
        return network_tables.policy_phrase(summary, policy, share)
    return f"{policy} at {network_tables.percent_phrase(summary, share)}"


def has_intervals(study: Study) -> bool:
    """Return whether any saving has a confidence interval, which one seed or case cannot give."""
    return any(half_width(row.result.saving) is not None for row in study.rows)


def quantity(study: Study) -> str:
    """Return the name of the quantity that a study's policies save: fuel, electricity or energy."""
    return " or ".join(dict.fromkeys(map(_quantity_of, study.runs)))


def _quantity_of(run: FinishedRun) -> str:
    if run.measure == "energy":
        return "energy"
    return "electricity" if run.measure.endswith("_wh") else "fuel"


def _measure_phrase(run: FinishedRun) -> str:
    """Return what a run's savings are of, as in "fuel by SUMO's meter"."""
    if run.measure == "energy":
        return "energy"
    return f"{_quantity_of(run)} by {meter_phrase(run.meter)}"


def baseline(study: Study) -> str:
    """Return the name of the baseline against which a study's savings are measured."""
    return STEADY if study.is_network else BASELINE


def legend(study: Study) -> str:
    """Return the paragraph that explains the main table."""
    measures = " or ".join(dict.fromkeys(map(_measure_phrase, study.runs)))
    if study.is_network:
        text = (
            f"The saving is that of the chosen vehicles, per km, in {measures}. It is against "
            f"their own drivers without dawdling ({STEADY}). The saving of all counts every "
            "vehicle, and the added time is the chosen vehicles', per km. Collisions are the mean "
            "of a simulation."
        )
    else:
        text = (
            f"The saving is the mean of the cases' savings in {measures} against {BASELINE}, the "
            "controller at every step, and the saving of total compares the sums. A violation is "
            "a state outside the safe set."
        )
    if any(name.endswith("_saving") for row in study.rows for name in row.result.further):
        text += " A column that names another meter gives the saving by that meter."
    if has_intervals(study):
        text += f" ± is the 95 % interval over the {'seeds' if study.is_network else 'cases'}."
    if study.is_network:
        return text + other_keys_remark(study)
    for policy in dict.fromkeys(row.result.policy for row in study.rows):
        if policy in FORESIGHTED:
            text += f" {policy} knows the future."
        if policy in POLICIES and not POLICIES[policy].monitored:
            text += f" {policy} has no guarantee."
    if any(run.saving_of(BASELINE) is None for run in study.runs):
        text += f" A run without {BASELINE} has no savings."
    return text + other_keys_remark(study)


def difference_legend(study: Study) -> str:
    """Return the paragraph that explains the paired differences, or why there are none."""
    if study.is_network:
        unit, condition = "seed", "the same network, seeds and measure"
    else:
        unit = "case"
        condition = "the same seed, number of cases, trace, kind of plant and measure"
    if all(row.reference is None for row in study.rows):
        return (
            "No differences are given, since no two runs pair and have a saving of the same "
            f"policy. Runs pair if they have {condition}."
        )
    text = (
        f"A difference is one saving minus another, in percentage points. It is taken {unit} by "
        f"{unit}, against the nearest earlier run that has {condition}."
    )
    if has_intervals(study):
        text += " Each 95 % interval holds by itself, with no correction for their number."
    return text


def problems(study: Study) -> list[str]:
    """State the violations, collisions and broken assumptions of every run."""
    sentences = []
    for run in study.runs:
        incidents = network_tables.problems(run.summary) if run.summary else []
        sentences += [f"{study.label(run)}: {problem}" for problem in incidents + run.problems]
    return sentences
