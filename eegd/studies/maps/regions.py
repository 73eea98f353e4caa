"""Finds the few electrodes whose covariance has the most widely spread eigenvalues."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegd.signal.blocks import Floats
from eegd.studies.maps.scalp import Place, place_of

_Points: TypeAlias = NDArray[np.complex128]
"""Places on the scalp: right is the real part, and front the imaginary."""

_TABLE_1 = {
    "frontal-left": "Fp1 AF7 F7 FT7 AF3 F3 FC3",
    "frontal-right": "Fp2 AF8 F8 FT8 AF4 F4 FC4",
    "temporal-left": "FT7 T7 TP7",
    "temporal-right": "FT8 T8 TP8",
    "parietal-left": "TP7 P7 PO7 CP3 P3 PO3",
    "parietal-right": "TP8 P8 PO8 CP4 P4 PO4",
    "occipital-left": "PO7 PO3 O1",
    "occipital-right": "PO8 PO4 O2",
    "central": "FC3 C3 CP3 FCz Cz CPz FC4 C4 CP4",
}
_MOVES = (1, -1j, -1, 1j)
"""Right, down, left and up, on a plane with the nose at the top."""

_NO_RISE = 1e-6


def covariance_rise(task_uv2: Floats, baseline_uv2: Floats) -> Floats:
    """The task's covariance less the baseline's, with each frequency as a share of its usual power.

    In µV², slow waves and blinks would outweigh any change of a rhythm.
    """
    usual_uv2 = np.quantile((task_uv2 + baseline_uv2).diagonal(0, 1, 2), 0.25, axis=1) / 2
    usual_uv2 = np.maximum(usual_uv2, 1e-4 * usual_uv2.max() + 1e-12)
    return np.asarray(np.mean((task_uv2 - baseline_uv2) / usual_uv2[:, None, None], axis=0))


def spread(covariance: Floats, rows: Sequence[int]) -> float:
    """The standard deviation of the eigenvalues of these electrodes' covariance.

    Negative eigenvalues count as 0, so a difference of covariances is judged by what rose.
    """
    eigenvalues = np.linalg.eigvalsh(covariance[np.ix_(rows, rows)])
    return float(eigenvalues.clip(min=0).std(ddof=1))


def region_rows(places: Sequence[Place]) -> dict[str, list[int]]:
    """The electrodes that a montage has of each of the paper's nine regions."""
    return {
        region: [row for row, place in enumerate(places) if place.name in names.split()]
        for region, names in _TABLE_1.items()
    }


def search(covariance: Floats, places: Sequence[Place], size: int) -> list[int]:
    """The rows of the `size` electrodes with the widest spread, or none if nothing rose.

    It takes the best of nine hill climbs, one from the middle of each of the paper's regions.
    """
    points = _points(places)
    climbs = []
    for names in _TABLE_1.values():
        middle = _points(list(filter(None, map(place_of, names.split())))).mean()
        start = np.argsort(abs(points - middle), kind="stable")[:size].tolist()
        climbs.append(_climb(covariance, points, start))
    best, rows = max(climbs)
    return sorted(rows) if best > _NO_RISE else []


def _points(places: Sequence[Place]) -> _Points:
    return np.array([complex(place.right, place.front) for place in places])


def _climb(covariance: Floats, points: _Points, rows: list[int]) -> tuple[float, list[int]]:
    """Move electrodes to their neighbours while the spread grows.

    Each keeps its direction while that helps, and else turns clockwise.
    """
    best, turns, idle_rounds = spread(covariance, rows), [0] * len(rows), 0
    while idle_rounds < len(_MOVES):
        idle_rounds += 1
        for at in range(len(rows)):
            moved = rows.copy()
            moved[at] = _neighbour(points, rows, at, _MOVES[turns[at] % len(_MOVES)])
            if (found := spread(covariance, moved)) > best:
                best, rows, idle_rounds = found, moved, 0
            else:
                turns[at] += 1
    return best, rows


def _neighbour(points: _Points, rows: list[int], at: int, move: complex) -> int:
    """The nearest free electrode within 45° of the direction, or the same one if there is none."""
    steps = (points - points[rows[at]]) / move
    lengths = np.where(steps.real >= abs(steps.imag), abs(steps), np.inf)
    lengths[rows] = np.inf
    return int(lengths.argmin()) if np.isfinite(lengths.min()) else rows[at]
