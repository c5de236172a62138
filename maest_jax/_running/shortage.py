"""Going on in smaller pieces when a device runs out of memory."""

from collections.abc import Callable, Sequence

from .executables import DeviceMemoryError, is_shortage
from .threads import Outcome, Task


def in_parts(
    work: Callable[[Task], Outcome], task: Task, halve: Callable[[Task], Sequence[Task]]
) -> list[tuple[Task, Outcome]]:
    """The task and its outcome; or if it does not fit, its halves and theirs, and so on.

    `halve` returns nothing for a task that cannot be made smaller.
    """
    try:
        return [(task, work(task))]
    except (MemoryError, RuntimeError, ValueError) as error:  # a transfer can run short too
        if not is_shortage(error):
            raise
        if not (halves := halve(task)):
            raise DeviceMemoryError(
                f"Even one series at a time does not fit in the device's memory: {error}"
            ) from None
    return [done for half in halves for done in in_parts(work, half, halve)]
