"""The errors that safeskip raises. Each message names the cause, and any remedy."""


class InputError(ValueError):
    """A file, option or argument cannot be used as it is."""


class SetError(InputError):
    """A set is empty, unconverged, too large to compute, or failed its certificate."""


class RunError(RuntimeError):
    """A solver, SUMO or the machine failed while the input was sound."""
