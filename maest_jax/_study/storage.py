"""The formats of the files that studies write."""

from typing import Any

from .._running.archives import Format
from .measures import Layout

FORMAT_VERSION = 1

STUDY, CHECKPOINT, PIECE = (
    Format(kind, FORMAT_VERSION) for kind in ("study", "checkpoint", "piece")
)


def layout_to_json(layout: Layout) -> dict[str, Any]:
    return {"orders": layout.orders, "measures": layout.measures}


def layout_from_json(stored: dict[str, Any]) -> Layout:
    return Layout(tuple(map(tuple, stored["orders"])), tuple(map(tuple, stored["measures"])))
