"""A folder from which a study goes on: a manifest, and a file for each finished tile."""

import hashlib
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._machinery.fingerprint import engine_fingerprint
from .._running import archives
from .._running.archives import Json
from . import storage
from .design import Design
from .tiles import Piece, Tile

RESULT = "study.npz"
_MANIFEST = "manifest.npz"
_AGREEMENT = {"float64": 1e-6, "float32": 1e-2}  # of a tile's means, in standard deviations


class Checkpoint:
    """Opening one writes nothing, so that a refusal leaves the folder as it was."""

    def __init__(
        self, folder: Path, design: Design, settings: Json, shapes: list[list[int]]
    ) -> None:
        self.folder, self.shapes = folder, shapes
        self._design, self._settings = design, json.loads(json.dumps(design.settings() | settings))
        digest = hashlib.sha256(json.dumps(self._settings, sort_keys=True).encode())
        for field in design.processes:
            digest.update(repr(field.shape).encode() + field.astype("<f8").tobytes())
        self._digest = digest.hexdigest()
        self._has_manifest, self._begun = self._check_manifest(), False

    def _check_manifest(self) -> bool:
        try:
            header, processes = archives.read(self.folder / _MANIFEST, storage.CHECKPOINT)
        except (FileNotFoundError, archives.DamagedFileError):
            self._recover_from_pieces()
            return False
        differences = [
            f"`{name}` was {_brief(header['settings'].get(name))} and is now {_brief(value)}"
            for name, value in self._settings.items()
            if header["settings"].get(name) != value
        ]
        given = self._design.processes._asdict()
        changed = (name for name in given if not np.array_equal(processes[name], given[name]))
        differences += [f"`{name}` has other values" for name in changed]
        if differences:
            raise self._refusal("; ".join(differences))
        self.shapes = header["tiles"]  # the pieces' own, whatever this machine would choose
        return True

    def _recover_from_pieces(self) -> None:
        for path in self.folder.glob("piece-*.npz"):
            try:
                header, _ = archives.read(path, storage.PIECE)
            except archives.DamagedFileError:
                continue
            if header["digest"] != self._digest:
                raise self._refusal("its manifest is damaged, and its pieces are of another design")
            self.shapes = header["tiles"]
            return
        if (self.folder / RESULT).exists():
            raise self._refusal(f"it holds a {RESULT}, and no manifest says whose")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint in {self.folder} is of a different study: {reason}. It is unchanged; "
            "use another folder."
        )

    @property
    def has_pieces(self) -> bool:
        return any(self.folder.glob("piece-*.npz"))

    def _begin(self) -> None:
        """Write the manifest, and clear away writes that were cut short."""
        for name in (_MANIFEST, RESULT, "piece-*.npz"):
            for path in self.folder.glob(archives.partial_name(name, "*")):
                path.unlink(missing_ok=True)
        if not self._has_manifest:
            header = {
                "settings": self._settings,
                "tiles": self.shapes,
                "versions": archives.versions(),
            }
            archives.write(
                self.folder / _MANIFEST,
                storage.CHECKPOINT,
                header,
                self._design.processes._asdict(),
            )
        self._begun = True

    def _path(self, tile: Tile) -> Path:
        return self.folder / f"piece-{tile.number:08d}.npz"

    def load(self, tile: Tile) -> Piece | None:
        """None if the piece is missing or damaged."""
        try:
            header, arrays = archives.read(self._path(tile), storage.PIECE)
        except (FileNotFoundError, archives.DamagedFileError):
            return None
        place = header["digest"], header["tiles"], header["number"]
        if place != (self._digest, self.shapes, tile.number):
            return None
        is_current = header.get("engine") == engine_fingerprint()
        return Piece(storage.layout_from_json(header["layout"]), arrays, True, is_current)

    def store(self, tile: Tile, piece: Piece) -> None:
        if not self._begun:  # only now, so that a call that fails at once leaves no manifest
            self._begin()
        header = {
            "digest": self._digest,
            "tiles": self.shapes,
            "number": tile.number,
            "engine": engine_fingerprint(),
            "layout": storage.layout_to_json(piece.layout),
        }
        archives.write(self._path(tile), storage.PIECE, header, piece.arrays, durable=False)

    def verify(
        self, stored: Piece, fresh: Piece, estimators: Sequence[str], is_ours: Callable[[str], bool]
    ) -> None:
        """Compare a recomputed tile, to catch what no description shows: edits and closures.

        `is_ours(column)` says that no function of the user's has a part in it.
        """
        was, now = stored.layout.columns(), fresh.layout.columns()
        retuned = set()
        for name in sorted(was.keys() | now.keys(), key=lambda name: "," in name):
            owner, measure = name.split("/", 1)
            estimator = estimators[int(owner.split(",")[0])]
            if name in was and name in now and _width(was[name]) == _width(now[name]):
                a = stored.arrays["tallies"][:, :, was[name]]
                b = fresh.arrays["tallies"][:, :, now[name]]
                if _are_equal(a, b, _AGREEMENT[self._design.dtype]):
                    continue
                # Another build may tune its estimators otherwise, and a user's may call them.
                telling = "," not in owner and measure.startswith(("bias", "mse", "metric"))
                if not stored.is_current and (not telling or _are_alike(a, b)):
                    continue
                if not stored.is_current and is_ours(name):
                    retuned.add(estimator)
                    continue
            raise self._refusal(
                f"the estimator {estimator!r} now gives another {measure} on the same seed, so it, "
                "a metric or the innovation law has changed"
            )
        if retuned:
            warnings.warn(
                f"The checkpoint in {self.folder} was begun by another release, in which "
                f"{sorted(retuned)} gave other estimates. The study goes on, and averages over "
                "both releases; use another folder for this one's alone.",
                stacklevel=5,
            )


def _width(columns: slice) -> int:
    return int(columns.stop - columns.start)


def _spread(tallies: np.ndarray) -> np.ndarray:
    deviation: np.ndarray = np.sqrt(np.nan_to_num(tallies[2]) / np.maximum(tallies[0], 1))
    return deviation


def _are_equal(a: np.ndarray, b: np.ndarray, tolerance: float) -> bool:
    """The same counts, and the same means but for rounding."""
    slack = tolerance * _spread(a) + 1e-12
    return np.array_equal(a[0], b[0]) and np.allclose(a[1], b[1], tolerance, slack, True)


def _are_alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Means within a Monte Carlo standard error, in the cells that have one."""
    counts = np.minimum(a[0], b[0])
    error = np.maximum(_spread(a), _spread(b)) / np.sqrt(np.maximum(counts - 1, 1))
    return bool(np.all(np.isclose(a[1], b[1], 1e-3, error + 1e-6, True) | (counts < 2)))


def _brief(value: object) -> str:
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "{" + ", ".join(f"{name}: {description}" for name, description in value) + "}"
    return repr(value)
