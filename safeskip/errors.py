"""The errors that safeskip raises. Each message names the cause, and any remedy."""


class InputError(ValueError):
    """A file, option or argument cannot be used as it is.

    This is a ValueError. Its message names the cause, and the remedy if there is one.

    Examples
    --------
    >>> from safeskip import InputError, Polytope
    >>> try:
    ...     Polytope([[1, 0], [0, 1]], [1, 2, 3])
    ... except InputError as error:
    ...     print(error)
    h must have shape 2, not 3
    """


class SetError(InputError):
    """A set is empty or too large to compute, did not converge, or failed its certificate.

    This is an InputError, because the remedy is to change the plant, its constraints or the
    settings. It is also raised when an operation needs a bounded set and gets an unbounded one.

    Examples
    --------
    >>> from safeskip import Polytope, SetError
    >>> try:
    ...     Polytope.box([1], [0]).vertices
    ... except SetError as error:
    ...     print(error)
    the set is empty
    """


class RunError(RuntimeError):
    """A solver, SUMO or the machine failed, although the files and arguments were valid.

    This is a RuntimeError. Its message names what failed.
    """
