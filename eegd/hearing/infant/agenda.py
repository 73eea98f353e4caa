"""What each ear should be played next: the search's levels, a person's, and the closing checks."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from eegd.errors import EegdError
from eegd.hearing.infant.points import is_silent
from eegd.hearing.infant.run import Run
from eegd.hearing.infant.scorer import InfantScorer
from eegd.hearing.infant.search import (
    FIRST_HZ,
    Known,
    loudest_allowed,
    next_level,
    posteriors,
    softer_level,
)
from eegd.hearing.sound.stimuli import Ear
from eegd.hearing.train import TRAIN_S
from eegd.hearing.trials import Purpose, RunKey

MOST_ASKED = 12
"""Levels that a person may add or repeat at one point, in one visit."""

_ORDER_HZ = (*FIRST_HZ, 1000, 500)

_SPARE_TRAINS = 300
"""A test that is settled sooner goes on for this long, if it has softer levels to try."""

_NEW_TRAINS = 20
"""So few often show that a level is far off, which the other points' searches should know."""

_TRUSTED_TRAINS = (6, 90)
"""The least and the most for which a response shows that the earphone still works."""

_MOST_INFORMATION, _MOST_TRAINS = 120.0, 1200
"""Six times what a clear response needs, or 20 minutes. A run is then given up."""

_NEEDED_INFORMATION = 20.0


@dataclass
class _Point:
    level_db: int | None = None
    """The search's."""
    softer_db: int | None = None
    loudest_db: int = 0
    asked: list[RunKey] = field(default_factory=list)
    times_asked: int = 0
    repeats: Counter[int] = field(default_factory=Counter)
    skipped_db: set[int] = field(default_factory=set)
    is_skipped: bool = False


class Agenda:
    """Lists each ear's runs in the order of their importance. It draws nothing."""

    def __init__(self, scorers: Mapping[Ear, InfantScorer], rate_hz: float) -> None:
        self._scorers = scorers
        self._points = {(ear, hz): _Point() for ear in scorers for hz in _ORDER_HZ}
        self._checks: dict[Ear, RunKey] = {}
        self._clamped: set[Ear] = set()
        self._microphonic_hz = 1000 if rate_hz >= 3000 else 500
        self._known: dict[tuple[Ear, int], Known] = {}
        self._looks: list[int] = []

    def wishes(self, ears: Sequence[Ear]) -> dict[Ear, list[RunKey]]:
        if (looks := [scorer.looks for scorer in self._scorers.values()]) != self._looks:
            self._looks = looks
            self._search()
        needed = {ear: self._wishes(ear) for ear in ears}
        has_time = any(needed.values()) or all(
            self._scorers[e].trains < _SPARE_TRAINS for e in ears
        )
        return {ear: own + (self._softer(ear) if has_time else []) for ear, own in needed.items()}

    def is_rise(self, key: RunKey) -> bool:
        """Whether this is louder than anything that its point has had, apart from the start.

        A check is no rise, since the ear is known to respond to it.
        """
        point, track = self._point(key), self._scorers[key.ear].tracks[key.frequency_hz]
        return key.purpose != "check" and key.level_db > max(point.loudest_db, track.normal_db)

    def note_played(self, keys: Iterable[RunKey]) -> None:
        for key in filter(self.is_rise, keys):
            self._point(key).loudest_db = key.level_db

    def skipped_hz(self, ear: Ear) -> tuple[int, ...]:
        points = {hz: self._points[ear, hz] for hz in sorted(_ORDER_HZ)}
        return tuple(hz for hz, point in points.items() if point.is_skipped or point.skipped_db)

    def skip(self, ear: Ear, frequency_hz: int, level_db: int | None) -> None:
        point = self._points[self._tested(ear), frequency_hz]
        point.asked = [key for key in point.asked if level_db not in (None, key.level_db)]
        if level_db is None:
            point.is_skipped = True
        else:
            point.skipped_db.add(level_db)
        self._search()

    def ask(self, ear: Ear, frequency_hz: int, level_db: int, again: bool) -> None:
        """Play a level until it is decided. Raises `EegdError` if it may not be played."""
        point = self._points[self._tested(ear), frequency_hz]
        known = self._scorers[ear].known(frequency_hz)
        track, name = known.bracket.track, f"{level_db} dB nHL"
        tried = [each for each in known.bracket.tried if each.level_db == level_db]
        if ear in self._clamped or self.wants_clamp(ear):
            raise EegdError(f"the {ear} tube may be clamped, so a silence would mean nothing")
        if level_db > track.highest_db and track.is_held_back:
            raise EegdError(f"{name} is loud, and no audiologist started this test")
        if not track.lowest_db <= level_db <= track.highest_db:
            raise EegdError(f"this pip can be played at {track.lowest_db} to {track.highest_db} dB")
        if level_db > (loudest_db := loudest_allowed(known)):
            raise EegdError(f"levels rise in steps, so this point can have {loudest_db} dB nHL now")
        if again and not tried:
            raise EegdError(f"{name} has not been played, so it cannot be repeated; add it")
        if not again and any(each.response != "inconclusive" or each.obstacle for each in tried):
            raise EegdError(f"{name} has been decided; repeat it")
        if point.times_asked >= MOST_ASKED:
            raise EegdError(f"this point has had its {MOST_ASKED} added or repeated levels")
        point.times_asked += 1
        point.repeats[level_db] += again
        point.skipped_db.discard(level_db)
        point.asked = [key for key in point.asked if key.level_db != level_db]
        point.asked.append(self._key(ear, frequency_hz, level_db))

    def wants_clamp(self, ear: Ear) -> bool:
        return self._scorers[ear].microphonic == "clamp-needed" and ear not in self._clamped

    def is_clamped(self, ear: Ear) -> bool:
        return ear in self._clamped

    def clamped(self, ear: Ear) -> None:
        if not self.wants_clamp(self._tested(ear)):
            raise EegdError(f"the test is not waiting for the {ear} tube to be clamped")
        self._clamped.add(ear)

    def seconds_left(self, playing: Sequence[RunKey]) -> float | None:
        """A rough estimate: each open point's level to its end, and one more if that is needed."""
        left_s = [0.0]
        for ear, scorer in self._scorers.items():
            wishes, own_s = self._searches(ear), []
            for key in wishes:
                runs = [run for run in self._known[ear, key.frequency_hz].runs if run.information]
                if not runs:
                    return None
                rate = sum(run.information for run in runs) / sum(run.trains for run in runs)
                run, bracket = scorer.runs.get(key), self._known[ear, key.frequency_hz].bracket
                is_last = key.level_db <= bracket.track.normal_db or bracket.present_db is not None
                levels = (1 if is_last else 2) - 0.9 * (run.toward_present if run else 0)
                own_s.append(levels * TRAIN_S * _NEEDED_INFORMATION / rate)
            at_once = max(1, sum(key.ear == ear for key in playing))
            left_s.append(max([sum(own_s) / at_once, *own_s]))
        return max(left_s)

    def _tested(self, ear: Ear) -> Ear:
        if ear not in self._scorers:
            raise EegdError(f"the {ear} ear is not being tested")
        return ear

    def _point(self, key: RunKey) -> _Point:
        return self._points[key.ear, key.frequency_hz]

    def _key(self, ear: Ear, frequency_hz: int, level_db: int) -> RunKey:
        repeat = self._points[ear, frequency_hz].repeats[level_db]
        return RunKey(ear, frequency_hz, level_db, repeat=repeat)

    def _search(self) -> None:
        self._known = {(ear, hz): self._scorers[ear].known(hz) for ear, hz in self._points}
        found = posteriors(list(self._known.values()))
        for (where, known), posterior in zip(self._known.items(), found, strict=True):
            point = self._points[where]
            spent_db = {run.key.level_db for run in known.runs if _is_spent(run)}
            level_db = next_level(known, posterior, point.level_db, point.skipped_db | spent_db)
            point.level_db = None if point.is_skipped else level_db
            softer_db = softer_level(known, list(self._known.values()))
            point.softer_db = softer_db and (point.softer_db or softer_db)

    def _wishes(self, ear: Ear) -> list[RunKey]:
        scorer, wishes = self._scorers[ear], self._searches(ear)
        if ear in self._clamped:
            return [self._microphonic_key(ear, "clamped")] * (scorer.microphonic == "clamp-needed")
        allowed = [key for key in wishes if not self.is_rise(key) or self._may_rise(key)]
        if allowed != wishes or (not wishes and self._has_unconfirmed_silence(ear)):
            return [self._check(ear), *allowed]
        self._checks.pop(ear, None)
        if not wishes and scorer.microphonic == "not-sought" and self._may_seek_microphonic(ear):
            return [self._microphonic_key(ear, "open")]
        return wishes

    def _softer(self, ear: Ear) -> list[RunKey]:
        """Levels that only show how far under the normal one a threshold lies."""
        keys, runs = [], self._scorers[ear].runs
        for hz in _ORDER_HZ:
            point = self._points[ear, hz]
            if point.softer_db and not (point.is_skipped or point.softer_db in point.skipped_db):
                keys.append(self._key(ear, hz, point.softer_db))
        return [key for key in keys if key not in runs or _is_undecided(runs[key])]

    def _may_rise(self, key: RunKey) -> bool:
        """An ear that has responded must have done so again late in the run that found nothing.

        Otherwise that run may have been silent because the earphone has fallen out.
        """
        scorer, runs = self._scorers[key.ear], self._known[key.ear, key.frequency_hz].runs
        loudest = max(runs, key=lambda run: run.key.level_db, default=None)
        trusted = min(
            max(loudest.trains // 2 if loudest else 0, _TRUSTED_TRAINS[0]), _TRUSTED_TRAINS[1]
        )
        if scorer.heard_at is None:
            return not scorer.has_responded
        return scorer.trains - scorer.heard_at <= trusted

    def _searches(self, ear: Ear) -> list[RunKey]:
        """A person's levels, then those that say whether 2 and 4 kHz are normal, then new ones."""
        scorer, asked, own = self._scorers[ear], [], []
        for hz in _ORDER_HZ:
            point = self._points[ear, hz]
            runs = ((key, scorer.runs.get(key)) for key in point.asked)
            point.asked = [key for key, run in runs if not run or _is_undecided(run)]
            if point.asked:
                asked.append(point.asked[0])
            elif point.level_db is not None:
                own.append(self._key(ear, hz, point.level_db))

        def rank(key: RunKey) -> tuple[bool, bool]:
            normal_db, run = scorer.tracks[key.frequency_hz].normal_db, scorer.runs.get(key)
            is_later = key.frequency_hz not in FIRST_HZ or key.level_db > normal_db
            return is_later, run is not None and run.trains >= _NEW_TRAINS

        return asked + sorted(own, key=rank)

    def _has_unconfirmed_silence(self, ear: Ear) -> bool:
        scorer = self._scorers[ear]
        return any(
            run.response == "absent"
            and run.key.level_db >= scorer.tracks[run.key.frequency_hz].highest_db
            and scorer.is_unconfirmed(run)
            for run in scorer.runs.values()
        )

    def _check(self, ear: Ear) -> RunKey:
        """A new run of the pips whose response was found soonest, or else in an earlier visit."""
        runs, earlier = self._scorers[ear].runs, self._scorers[ear].earlier_check
        key = self._checks.get(ear)
        if key is None or (key in runs and not runs[key].is_open):
            found = [k for k in runs if k.purpose == "search" and runs[k].response == "present"]
            best = min(found, key=lambda each: runs[each].trains, default=earlier)
            assert best is not None
            self._checks[ear] = key = replace(best, purpose="check", repeat=len(runs))
        return key

    def _may_seek_microphonic(self, ear: Ear) -> bool:
        """Only in a silent ear, and not with soft pips because their point was left unsettled."""
        known = self._known[ear, self._microphonic_hz]
        is_soft = loudest_allowed(known) < known.bracket.track.highest_db
        if is_soft and known.bracket.state == "unsettled":
            return False
        brackets = [known.bracket for known in self._known.values()]
        own = [each for each in brackets if each.track.ear == ear]
        other = [each for each in brackets if each.track.ear != ear]
        return is_silent(own, other, self._scorers[ear].crossing_db)

    def _microphonic_key(self, ear: Ear, purpose: Purpose) -> RunKey:
        """As loud as its point may have."""
        hz = self._microphonic_hz
        return RunKey(ear, hz, loudest_allowed(self._known[ear, hz]), purpose)


def _is_undecided(run: Run) -> bool:
    return run.is_open and run.response == "inconclusive" and not _is_spent(run)


def _is_spent(run: Run) -> bool:
    return run.is_open and (run.information > _MOST_INFORMATION or run.trains > _MOST_TRAINS)
