"""The formats of the files that studies write."""

from .._running.archives import Format, Json
from .measures import Layout

FORMAT_VERSION = 1

STUDY, CHECKPOINT, PIECE = (
    Format(kind, FORMAT_VERSION) for kind in ("study", "checkpoint", "piece")
)


def layout_to_json(layout: Layout) -> Json:
    return {"orders": layout.orders, "measures": layout.measures}


def layout_from_json(stored: Json) -> Layout:
    return Layout(tuple(map(tuple, stored["orders"])), tuple(map(tuple, stored["measures"])))
