"""The file of a saved result: see docs/reuse.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from .._estimators.result import Fit
from .._panels.models import Models
from .._panels.weighing import Average, Trials
from .._process.model import Model
from .._running import archives
from .._running.archives import Json
from .._tables.encoding import decode, encode
from .._tables.panel import Keys, Panel, Regressors
from .record import Candidates, Record

FORMAT = archives.Format("result", version=1)

_Arrays = dict[str, np.ndarray]


def save(record: Record, path: Path) -> None:
    panel, method, models, candidates, trials, average, fallbacks = record
    header: Json = {"method": method, "versions": archives.versions()}
    arrays: _Arrays = {}
    header["panel"] = _store_panel(panel, arrays)
    header["models"] = _store_models(models, "models/", arrays)
    _store(candidates._asdict() if candidates else {}, "candidates/", arrays)
    _store(trials._asdict() if trials else {}, "trials/", arrays)
    _store({"fallbacks": fallbacks}, "", arrays)
    if average is not None:
        header["average"] = _store_models(average.models, "average/", arrays)
        _store({"series": average.series, "weights": average.weights}, "average/", arrays)
    archives.write(path, FORMAT, header, arrays)


def load(path: Path) -> Record:
    header, arrays = archives.read(path, FORMAT)
    try:
        panel = _load_panel(header["panel"], arrays)
        models = _load_models(header["models"], "models/", arrays)
        candidates, trials, average = _under("candidates/", arrays), _under("trials/", arrays), None
        if "average" in header:
            members = _load_models(header["average"], "average/", arrays)
            average = Average(arrays["average/series"], arrays["average/weights"], members)
        selected = Candidates(**candidates) if candidates else None
        tables = selected, Trials(**trials) if trials else None
        record = Record(panel, header["method"], models, *tables, average, arrays.get("fallbacks"))
        if len(panel.values) != panel.lengths.sum() or len(panel) != len(models.estimates):
            raise ValueError("its parts differ in size")
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise archives.DamagedFileError(f"{path} is damaged: {error!r}") from None
    return record


def _store(fields: Mapping[str, npt.ArrayLike | None], prefix: str, arrays: _Arrays) -> None:
    arrays |= {prefix + name: np.asarray(own) for name, own in fields.items() if own is not None}


def _under(prefix: str, arrays: _Arrays) -> dict[str, Any]:
    names = (name for name in arrays if name.startswith(prefix))
    return {name.removeprefix(prefix): arrays[name] for name in names}


def _store_panel(panel: Panel, arrays: _Arrays) -> Json:
    distinct = {id(calendar): calendar for calendar in panel.calendars}
    numbers = {key: number for number, key in enumerate(distinct)}
    fields = {"values": panel.values, "lengths": panel.lengths}
    fields["calendars"] = np.array([numbers[id(calendar)] for calendar in panel.calendars])
    if panel.regressors is not None:
        fields |= {"regressors": panel.regressors.values, "offsets": panel.regressors.offsets}
    _store(fields, "panel/", arrays)
    own = {"shape": panel.shape, "names": panel.names, "notes": panel.notes, "keys": panel.keys}
    own["calendars"] = list(distinct.values())
    own["regressors"] = panel.regressors and panel.regressors.names
    return {name: encode(value) for name, value in own.items()}


def _load_panel(header: Json, arrays: _Arrays) -> Panel:
    own, fields = {name: decode(value) for name, value in header.items()}, _under("panel/", arrays)
    names = own["regressors"]
    return Panel(
        fields["values"],
        fields["lengths"],
        own["shape"],
        own["names"],
        [own["calendars"][number] for number in fields["calendars"]],
        own["notes"],
        names and Regressors(names, fields["regressors"], fields["offsets"]),
        Keys(*own["keys"]),
    )


def _store_models(models: Models, prefix: str, arrays: _Arrays) -> Json:
    fit = vars(models.fit)
    leaves = {name: own for name, own in fit.items() if name not in ("fixed", "reml")}
    _store(leaves, prefix + "fit/", arrays)
    _store({"structure": models.structure, "lambdas": models.lambdas}, prefix, arrays)
    largest = {name: encode(value) for name, value in models.largest._asdict().items()}
    return {"largest": largest, "fixed": encode(models.fit.fixed)}


def _load_models(header: Json, prefix: str, arrays: _Arrays) -> Models:
    largest = Model(**{name: decode(value) for name, value in header["largest"].items()})
    fit = Fit(**_under(prefix + "fit/", arrays), fixed=decode(header["fixed"]), reml=largest.reml)
    return Models(largest, fit, arrays[prefix + "structure"], arrays.get(prefix + "lambdas"))
