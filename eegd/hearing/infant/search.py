"""Chooses each point's next level, from a posterior over its threshold.

The threshold is the level at which a response is of `CLEAR_UV`. Every run says something of it,
decided or not, and so do the neighbouring frequencies and the other ear. The posterior only steers:
what a point says rests on its own decided runs alone.
"""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from eegd.hearing.deciding.average import bell
from eegd.hearing.infant.expectation import CLEAR_UV
from eegd.hearing.infant.points import BRACKET_DB, Bracket
from eegd.hearing.infant.run import ALL_SIZES_UV, Run
from eegd.hearing.trials import PipTrack
from eegd.signal.blocks import Floats

STEP_DB = 5
MOST_RISE_DB = 20

FIRST_HZ = (2000, 4000)
"""Whether these are normal matters most. Their normal level is played until it is decided."""

_USUAL_DB = {500: 35, 1000: 30, 2000: 30, 4000: 25}
"""The first level, unless the normal one is softer. A normal ear's threshold is a little below."""

_LOSSES_DB = np.arange(-20.0, 85.1, 2.5)
"""Thresholds, against `_USUAL_DB`."""

_PRIOR = 0.45 * bell(_LOSSES_DB + 3, 6.0) / 6.0 + 0.55 * (_LOSSES_DB > 0) / 34
_GROWTHS_DB = np.array([10.0, 18.0, 30.0])
"""From no response to one of `CLEAR_UV`. It is steeper with a loss."""

_SOFTER_DB = ((0.11, 10), (0.16, 15))
"""From this mean size at the first levels, so much softer a level is tried."""

_FEWEST_FOR_SIZE = 3
_FEWEST_TRAINS_TO_RISE = 10
_AIMS_ABOVE_DB = 1.25
_NEAR_DB = 12.5
"""A level this far under the threshold is needed anyway, as the bracket's lower end."""

_STAYS_BELOW_NORMAL, _STAYS_AT_NORMAL, _STAYS = 0.3, 0.08, 0.3
"""A level is played while it has this chance of being near enough to the threshold."""


@dataclass(frozen=True)
class Known:
    """What has been found of one point, with this visit's runs."""

    bracket: Bracket
    runs: Sequence[Run]


def posteriors(points: Sequence[Known]) -> list[Floats]:
    """For each point, the chance of each of `_LOSSES_DB`, given all of them."""
    own = [_likelihood(each) for each in points]
    found = []
    for point, likelihood in zip(points, own, strict=True):
        posterior = _PRIOR * likelihood
        for other, told in zip(points, own, strict=True):
            if (ties := _ties(point.bracket.track, other.bracket.track)) is not None:
                posterior = posterior * (ties @ told)
        found.append(posterior / posterior.sum())
    return found


def next_level(
    point: Known, posterior: Floats, playing_db: int | None, skipped_db: Collection[int]
) -> int | None:
    """The level to play now, or None if the point is settled or no level can settle it."""
    bracket, track = point.bracket, point.bracket.track
    levels = _open_levels(point, skipped_db)
    if bracket.state != "unsettled" or bracket.is_contradicted or not levels:
        return None
    thresholds_db = _LOSSES_DB + _USUAL_DB[track.frequency_hz]

    def chance_below(level_db: float) -> float:
        return float(posterior[thresholds_db <= level_db].sum())

    def nearest(level_db: float) -> int:
        return min(levels, key=lambda each: abs(each - level_db))

    if not bracket.tried:
        return nearest(first_level(track))
    normal_db, present_db = track.normal_db, bracket.present_db
    # Whether the point is normal is settled at the normal level, unless that is clearly too soft.
    if present_db is not None and present_db - BRACKET_DB <= normal_db:
        return nearest(normal_db)
    if playing_db in levels and playing_db <= normal_db and not bracket.is_abnormal:
        if playing_db < normal_db:
            is_worth_it = chance_below(playing_db + STEP_DB) > _STAYS_BELOW_NORMAL
        else:
            is_first = track.frequency_hz in FIRST_HZ
            is_worth_it = is_first or chance_below(normal_db + _NEAR_DB) > _STAYS_AT_NORMAL
        if is_worth_it:
            return playing_db
    median_db = float(thresholds_db[np.searchsorted(posterior.cumsum(), 0.5)])
    if not bracket.is_abnormal and median_db <= normal_db + STEP_DB:
        return nearest(normal_db)
    # Otherwise aim for a response at the threshold, and then for a silence one bracket below it.
    wanted_db, closing_db = median_db + _AIMS_ABOVE_DB, (bracket.absent_db or 0) + BRACKET_DB
    if median_db <= closing_db + STEP_DB:  # A response there would settle the point.
        wanted_db = closing_db
    if present_db is not None:
        if median_db > present_db - BRACKET_DB - STEP_DB:
            return nearest(present_db - BRACKET_DB + 0.1)  # Of two as near, the louder.
        wanted_db = min(wanted_db, present_db - BRACKET_DB)
    if playing_db in levels and playing_db != bracket.absent_db:
        if chance_below(playing_db + _NEAR_DB) > _STAYS:
            return playing_db
        wanted_db = max(wanted_db, playing_db + BRACKET_DB)  # So that it can be the lower bound.
    return nearest(wanted_db)


def softer_level(point: Known, points: Sequence[Known]) -> int | None:
    """A level for a normal point, if this baby's responses are so large that it is far too loud."""
    track = point.bracket.track
    first = [
        run
        for each in points
        for run in each.runs
        if run.response == "present" and run.key.level_db == first_level(each.bracket.track)
    ]
    if point.bracket.present_db != first_level(track) or len(first) < _FEWEST_FOR_SIZE:
        return None
    sizes_uv = [ALL_SIZES_UV[run.by_size.argmax()] for run in first]
    size_uv = np.average(sizes_uv, weights=[run.information for run in first])
    less_db = max((db for from_uv, db in _SOFTER_DB if size_uv >= from_uv), default=0)
    return max(first_level(track) - less_db, track.lowest_db) if less_db else None


def first_level(track: PipTrack) -> int:
    return max(min(_USUAL_DB[track.frequency_hz], track.normal_db), track.lowest_db)


def loudest_allowed(point: Known) -> int:
    """A step above the loudest level that has had enough clean EEG, with no doubt of its sound."""
    track = point.bracket.track
    played_db = [each.level_db for each in track.earlier] + [
        run.key.level_db
        for run in point.runs
        if run.response == "present"
        or (run.trains >= _FEWEST_TRAINS_TO_RISE and not run.is_doubted)
    ]
    start_db = max(first_level(track), track.normal_db)
    return min(max([start_db, *(db + MOST_RISE_DB for db in played_db)]), track.highest_db)


def _open_levels(point: Known, skipped_db: Collection[int]) -> list[int]:
    """The levels within the bracket that may be played."""
    bracket, track = point.bracket, point.bracket.track
    above_db = (bracket.absent_db or 0) + (0 if bracket.is_provisional else STEP_DB)
    above_db = max(first_level(track), above_db)
    spoiled_db = [run.key.level_db for run in point.runs if run.obstacle]
    below_db = min([*spoiled_db, bracket.present_db or math.inf, loudest_allowed(point) + 1])
    return [db for db in range(above_db, int(below_db), STEP_DB) if db not in skipped_db]


def _likelihood(point: Known) -> Floats:
    """Of each of `_LOSSES_DB`, from this point's own runs."""
    track = point.bracket.track
    usual_db = _USUAL_DB[track.frequency_hz]
    likelihood = _by_growth().copy()
    for run in point.runs:
        if not (run.obstacle or run.is_doubted):
            by_size = np.exp(run.by_size - run.by_size.max()) + 1e-9
            likelihood *= _sizes_at(run.key.level_db - usual_db) @ by_size
    for each in track.earlier:
        is_clear = ALL_SIZES_UV >= CLEAR_UV * 0.8
        by_size = (is_clear if each.response == "present" else ~is_clear) + 1e-3
        likelihood *= _sizes_at(each.level_db - usual_db) @ by_size
    total = likelihood.sum(axis=0)
    return np.asarray(total / total.max() + 1e-12)


@functools.cache
def _by_growth() -> Floats:
    """The chance of each of `_GROWTHS_DB`, by the loss."""
    normal = np.clip(1 - _LOSSES_DB / 40, 0, 1)
    return np.array([0.2 - 0.17 * normal, 0.5 - 0.25 * normal, 0.3 + 0.42 * normal])


@functools.cache
def _sizes_at(above_usual_db: int) -> Floats:
    """Growths by losses by `ALL_SIZES_UV`: the chance of each size at this level."""
    grown = np.maximum(1 + (above_usual_db - _LOSSES_DB) / _GROWTHS_DB[:, None], 0)
    size_uv = CLEAR_UV * np.minimum(grown, 1 + np.log(np.maximum(grown, 1)))[..., None]
    chances = bell(
        ALL_SIZES_UV - size_uv, 0.006 + 0.12 * size_uv + 0.3 * np.maximum(size_uv - 0.1, 0)
    )
    chances = (chances + 1e-9) * np.gradient(ALL_SIZES_UV)
    return np.asarray(chances / chances.sum(axis=2, keepdims=True))


def _ties(point: PipTrack, other: PipTrack) -> Floats | None:
    """The chance of each loss at another point by the loss at this one, if the two are related."""
    octaves = round(abs(math.log2(point.frequency_hz / other.frequency_hz)))
    if point.ear != other.ear:
        return None if octaves else _alike(7.0, 0.5)
    return {1: _alike(12.0, 0.15), 2: _alike(20.0, 0.5)}.get(octaves)


@functools.cache
def _alike(sd_db: float, unrelated_share: float) -> Floats:
    near = bell(np.subtract.outer(_LOSSES_DB, _LOSSES_DB), sd_db) * np.sqrt(_PRIOR)
    near /= near.sum(axis=1, keepdims=True)
    return np.asarray((1 - unrelated_share) * near + unrelated_share * _PRIOR / _PRIOR.sum())
