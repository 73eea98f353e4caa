"""From the levels that were tried to what each point of the audiogram says."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from eegd.hearing.infant.run import Tried
from eegd.hearing.trials import PipTrack, PointState

BRACKET_DB = 10

_KEENEST_DB = 10
"""A normal ear is not tested below the normal level, and may give a response down to this."""


@dataclass(frozen=True)
class Bracket:
    """One ear at one frequency: the softest level with a response, and the next one without.

    Of several runs at one level, the last that was decided counts. One that has met an obstacle,
    such as pickup, leaves its level undecided.
    """

    track: PipTrack
    tried: tuple[Tried, ...]
    present_db: int | None
    absent_db: int | None
    is_contradicted: bool
    """Whether a louder level gave no response, so that one of the two results must be wrong."""

    @classmethod
    def of(cls, track: PipTrack, runs: Iterable[Tried]) -> "Bracket":
        """`runs` are this visit's, in the order in which they began."""
        earlier = (
            Tried(
                each.level_db,
                each.response,
                each.p_value,
                each.epochs,
                from_test=each.test_id,
                is_open=each.is_open,
            )
            for each in track.earlier
        )
        tried = (*earlier, *runs)
        decided = {
            each.level_db: each.response
            for each in tried
            if each.response != "inconclusive" or each.obstacle
        }
        present_db = min((db for db in decided if decided[db] == "present"), default=None)
        silent_db = [db for db in decided if decided[db] == "absent"]
        below_db = [db for db in silent_db if present_db is None or db < present_db]
        return cls(track, tried, present_db, max(below_db, default=None), below_db != silent_db)

    @property
    def state(self) -> PointState:
        track, present_db, absent_db = self.track, self.present_db, self.absent_db
        if self.is_contradicted:
            return "unsettled"
        if present_db is None:
            is_at_cap = absent_db is not None and absent_db >= track.highest_db
            return "no-response" if is_at_cap and not track.is_held_back else "unsettled"
        if present_db <= track.normal_db:
            return "normal"
        is_close = absent_db is not None and present_db - absent_db <= BRACKET_DB
        is_settled = is_close and self.is_abnormal and not self.is_provisional
        return "threshold" if is_settled else "unsettled"

    @property
    def is_provisional(self) -> bool:
        """Whether the silence at `absent_db` may yet turn out to hide a small response."""
        silent = [t for t in self.tried if (t.level_db, t.response) == (self.absent_db, "absent")]
        return bool(silent) and silent[-1].is_open

    @property
    def is_abnormal(self) -> bool:
        """Whether there was no response at the normal level, or at a louder one."""
        return self.absent_db is not None and self.absent_db >= self.track.normal_db

    @property
    def keenest_db(self) -> int:
        """The softest level that may give a response, for all that is known."""
        if self.absent_db is not None:
            return self.absent_db
        return _KEENEST_DB if self.present_db is None else min(self.present_db, _KEENEST_DB)

    @property
    def summary(self) -> str:
        """What is known, in words. It does not say why an unsettled point is unsettled."""
        present, absent = f"a response at {self.present_db} dB nHL", f"{self.absent_db} dB nHL"
        if self.is_contradicted:
            return f"{present}, but none at a louder level; repeat both"
        if self.present_db is None:
            return f"no response at {absent}" if self.absent_db is not None else "nothing is known"
        return present + (f", and none at {absent}" if self.absent_db is not None else "")


def may_be_cross_heard(point: Bracket, other_ear: Sequence[Bracket], crossing_db: int) -> bool:
    """Whether the other ear may give the response. Unless it is shown not to hear that, it may."""
    near = [e for e in other_ear if are_near(e.track.frequency_hz, point.track.frequency_hz)]
    return point.present_db is not None and reaches(point.present_db, near, crossing_db)


def is_silent(ear: Sequence[Bracket], other_ear: Sequence[Bracket], crossing_db: int) -> bool:
    """Whether an ear has no response at the cap at some point, and none that is surely its own."""
    return any(each.state == "no-response" for each in ear) and all(
        each.present_db is None or may_be_cross_heard(each, other_ear, crossing_db) for each in ear
    )


def are_near(one_hz: int, other_hz: int) -> bool:
    """A loud pip also reaches the places of the cochlea that are an octave away."""
    return one_hz / 2 <= other_hz <= 2 * one_hz


def reaches(level_db: int, other_ear: Sequence[Bracket], crossing_db: int) -> bool:
    """Whether what is left of this level across the head may be heard at any of these points."""
    best_db = min((each.keenest_db for each in other_ear), default=_KEENEST_DB)
    return level_db - crossing_db >= best_db
