"""The command export, which writes a scenario's monitor as C with its certificate."""

import re
from argparse import Namespace

from safeskip.cli import say
from safeskip.cli.options import overrides
from safeskip.errors import InputError
from safeskip.export import generation, policies, sources
from safeskip.scenarios.scenario import Scenario


def export_command(options: Namespace) -> int:
    """Generate and write the C, and print the header's path and the memory that it needs."""
    if options.name is not None:
        sources.check_name(options.name)
    policies.check_named(options.policy)
    scenario = Scenario(options.scenario, overrides(options))
    code = generation.generate(scenario.monitor(options.policy), options.float32)
    name = options.name or _default_name(scenario.settings.name, code)
    generation.write(code, options.out, name)
    sizes = generation.sizes(code)
    print(options.out / f"{name}.h")
    say(
        f"the monitor needs at most {(sizes.tables + sizes.code) / 1000:.1f} kB of flash and "
        f"{(sizes.struct + sizes.stack) / 1000:.1f} kB of RAM. See {options.out / 'README.md'}"
    )
    return 0


def _default_name(scenario: str, code: generation.Code) -> str:
    """Return the scenario's name as a C identifier, or "monitor" if that cannot be used."""
    name = re.sub(r"\W+", "_", scenario, flags=re.ASCII).strip("_")
    try:
        sources.check_name(name, code.files)
    except InputError:
        return "monitor"
    return name
