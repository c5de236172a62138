"""The checker of the kernels' axes, made safe for a fit's threads."""

import threading

import beartype

_decorating = threading.RLock()


def checked(function):
    """beartype swaps the process's warning handler while it decorates.

    Nested functions are decorated as they are traced. Two threads doing so at once can leave the
    wrong handler in place, and the fit's warning is then lost.
    """
    with _decorating:
        return beartype.beartype(function)
