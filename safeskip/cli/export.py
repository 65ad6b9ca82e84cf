"""The command export."""

import re
from argparse import Namespace

from safeskip.cli import say
from safeskip.cli.options import overrides
from safeskip.errors import InputError
from safeskip.export import generation, policies, sources
from safeskip.scenarios.scenario import Scenario


def export_command(options: Namespace) -> int:
    if options.name is not None:
        sources.check_name(options.name)
    policies.check_named(options.policy)
    scenario = Scenario(options.scenario, overrides(options))
    made = generation.generate(scenario.monitor(options.policy), options.float32)
    name = options.name or _name_for(scenario.settings.name, made)
    generation.write(made, options.out, name)
    sizes = generation.sizes(made)
    print(options.out / f"{name}.h")
    say(
        f"the monitor needs at most {(sizes.tables + sizes.code) / 1000:.1f} kB of flash and "
        f"{(sizes.struct + sizes.stack) / 1000:.1f} kB of RAM. See {options.out / 'README.md'}"
    )
    return 0


def _name_for(scenario: str, made: generation.Code) -> str:
    name = re.sub(r"\W+", "_", scenario, flags=re.ASCII).strip("_")
    try:
        sources.check_name(name, made.files)
    except InputError:
        return "monitor"
    return name
