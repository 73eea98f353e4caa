"""Makes the infant audiogram's messages out of both ears' findings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias, get_args

import numpy as np

from eegd import __version__
from eegd.hearing.brainstem.imitations import MISPLACED_PICKUP
from eegd.hearing.deciding.average import Average
from eegd.hearing.deciding.outcome import Finding, unverified
from eegd.hearing.infant.points import Bracket, is_silent, may_be_cross_heard
from eegd.hearing.infant.run import Tried
from eegd.hearing.infant.scorer import InfantFinding
from eegd.hearing.trials import EarRecord, Microphonic, Setup, Side, TimingSource
from eegd.telemetry.infant import InfantAudiogram, InfantEar, InfantLevel, InfantPoint, TwoAverages

Ears: TypeAlias = Sequence[tuple[Finding, EarRecord]]
_Brackets: TypeAlias = dict[Side, tuple[Bracket, ...]]

_MOST_WAVEFORMS = 6
"""For each point, which keeps a message under 80 kB. Decided runs come first, then long ones."""

_FEWEST_EPOCHS_SHOWN = 200

_VOIDS_ALL = ("uncalibrated", "crossed")
"""If either ear has ended for one of these causes, nothing that this visit found stands."""

_VOIDS_SILENCE = ("earphone", "microphone", "electrodes", "timing")
"""After these, an ear's silences since its last response do not stand, nor its microphonic."""

_MICROPHONICS = {
    "clamp-needed": "something flips with the polarity, so run it again with the tube clamped",
    "present": "a microphonic without a response suggests auditory neuropathy",
    "pickup": "electrical pickup would hide a microphonic",
}


def infant_audiogram_of(ears: Ears, setup: Setup, recording: str) -> InfantAudiogram:
    assert setup.infant is not None
    findings, (points, own_ears) = _findings(ears), points_and_ears(ears, setup)
    cause, reason = _cause_and_reason(ears, own_ears, setup)
    notes = [
        f"{ear.ear} ear: {_MICROPHONICS[ear.microphonic]}"
        for ear in own_ears
        if ear.microphonic in _MICROPHONICS
    ]
    if crossing := any(point.cross_hearing for point in points):
        notes.append("a response may be the other ear's, and needs masking")
    if any(point.state in ("threshold", "no-response") for point in points):
        notes.append("the kind of loss is not determined, since there is no bone conduction")
    sources = [finding.timing_source for finding in findings if finding.timing_source]
    errors_ms = [f.timing_error_ms for f in findings if f.timing_error_ms is not None]
    return InfantAudiogram(
        test_id=setup.test_id,
        started=setup.started,
        patient=setup.patient,
        resumes=setup.infant.resumes,
        audiologist=setup.infant.audiologist,
        outcome="complete" if cause == "complete" else "incomplete",
        cause=cause,
        reason="; ".join([reason, *notes]),
        cross_hearing=crossing,
        points=points,
        ears=own_ears,
        alpha=setup.alpha,
        seconds=round(max(finding.ended_s for finding in findings), 2),
        calibration=setup.calibration,
        timing_source=max(sources, key=get_args(TimingSource).index, default=None),
        timing_error_ms=round(max(errors_ms), 4) if errors_ms else None,
        software_version=__version__,
        recording=recording,
        simulated=setup.simulated,
    )


def points_and_ears(ears: Ears, setup: Setup) -> tuple[list[InfantPoint], list[InfantEar]]:
    """The audiogram as it stands, during the test or at its end."""
    assert setup.infant is not None
    own = list(zip(_findings(ears), (record for _, record in ears), strict=True))
    brackets, points = _standing(ears), []
    for finding, record in own:
        other_ear = _other_ear(brackets, record.ear)
        for each in brackets[record.ear]:
            crosses = may_be_cross_heard(each, other_ear, setup.infant.crossing_db)
            points.append(_point(each, crosses, _why_unsettled(each, finding, record)))
    silent = _silent_ears(brackets, setup)
    trusted = [] if _is_all_void(ears) else [r.ear for f, r in own if not _has_failed(f, r)]
    return points, [
        _ear(f, r, f.microphonic if r.ear in silent and r.ear in trusted else "not-sought")
        for f, r in own
    ]


def _findings(ears: Ears) -> list[InfantFinding]:
    return [finding for finding, _ in ears if isinstance(finding, InfantFinding)]


def _standing(ears: Ears) -> _Brackets:
    """Each ear's brackets, without what a fault of the rig has made meaningless."""
    standing: _Brackets = {}
    for finding, (_, record) in zip(_findings(ears), ears, strict=True):
        own = finding.doubted_brackets if _has_failed(finding, record) else finding.brackets
        if _is_all_void(ears):
            own = tuple(Bracket.of(each.track, _undecided(each)) for each in own)
        standing[record.ear] = own
    return standing


def _is_all_void(ears: Ears) -> bool:
    """With a wrong delay, rectified pickup of a high tone may have been taken for a response."""
    return any(
        problem and (problem.cause in _VOIDS_ALL or problem.reason == MISPLACED_PICKUP.reason)
        for finding, record in ears
        for problem in (finding.obstacle, record.interruption)
    )


def _has_failed(finding: Finding, record: EarRecord) -> bool:
    problems = (finding.obstacle, record.interruption)
    return any(problem and problem.cause in _VOIDS_SILENCE for problem in problems)


def _other_ear(brackets: _Brackets, ear: Side) -> list[Bracket]:
    return [each for other in brackets if other != ear for each in brackets[other]]


def _silent_ears(brackets: _Brackets, setup: Setup) -> list[Side]:
    """Those in which a microphonic must be sought. In any other ear, one means nothing."""
    assert setup.infant is not None
    return [
        ear
        for ear, own in brackets.items()
        if is_silent(own, _other_ear(brackets, ear), setup.infant.crossing_db)
    ]


def _undecided(bracket: Bracket) -> list[Tried]:
    own = (each for each in bracket.tried if each.from_test is None)
    return [replace(each, response="inconclusive", p_value=1.0) for each in own]


def _why_unsettled(bracket: Bracket, finding: Finding, record: EarRecord) -> tuple[str, str] | None:
    """A stable word and a sentence, or None while the point is only waiting for more EEG."""
    track = bracket.track
    if bracket.is_contradicted:
        return "contradicted", "repeat both"
    if spoiled := [each.obstacle for each in bracket.tried if each.obstacle]:
        return spoiled[0].cause, spoiled[0].reason
    if track.frequency_hz in record.skipped_hz:
        return "skipped", "a person skipped it"
    is_silent_so_far = bracket.present_db is None and (bracket.absent_db or 0) >= track.highest_db
    if track.is_held_back and is_silent_so_far:
        return "needs-audiologist", "louder pips need an audiologist"
    if problem := finding.obstacle or record.interruption:
        return problem.cause, problem.reason
    return None


def _cause_and_reason(ears: Ears, own_ears: Sequence[InfantEar], setup: Setup) -> tuple[str, str]:
    if setup.replayed:
        return "replay", "this is a replayed recording"
    if setup.altered:
        return "altered", "it was analysed with other settings than the test's"
    brackets = _standing(ears)
    unsettled = [
        (bracket.track, _why_unsettled(bracket, finding, record))
        for finding, record in ears
        for bracket in brackets[record.ear]
        if bracket.state == "unsettled"
    ]
    if unsettled:
        track, why = unsettled[0]
        cause, reason = why or ("noise", "no level could be decided")
        count = f"{len(unsettled)} of {sum(map(len, brackets.values()))} points are unsettled"
        return cause, f"{count}; {track.ear} ear at {track.frequency_hz} Hz: {reason}"
    settled, silent = "every point was settled", _silent_ears(brackets, setup)
    if any(each.microphonic == "clamp-needed" for each in own_ears):
        return "clamp-needed", settled
    if owed := [e.ear for e in own_ears if e.ear in silent and e.microphonic == "not-sought"]:
        return "microphonic-needed", f"{settled}; resume to seek the {owed[0]} ear's microphonic"
    return "complete", settled


def _point(bracket: Bracket, crosses: bool, why: tuple[str, str] | None) -> InfantPoint:
    track, state, present_db = bracket.track, bracket.state, bracket.present_db
    reason = bracket.summary + (f"; {why[1]}" if why and state == "unsettled" else "")
    by_worth = sorted(bracket.tried, key=lambda t: (t.response == "inconclusive", -t.epochs))
    shown = [each for each in by_worth if each.average and each.epochs >= _FEWEST_EPOCHS_SHOWN]
    return InfantPoint(
        ear=track.ear,
        frequency_hz=track.frequency_hz,
        state=state,
        reason=reason + ("; it may be the other ear's" if crosses else ""),
        within_normal=state == "normal",
        threshold_db_nhl=present_db,
        absent_db_nhl=bracket.absent_db,
        threshold_db_ehl=None if present_db is None else present_db - track.correction_db,
        normal_db_nhl=track.normal_db,
        correction_db=track.correction_db,
        highest_db_nhl=track.highest_db,
        cross_hearing=crosses,
        levels=[
            _level(each, any(each is one for one in shown[:_MOST_WAVEFORMS]))
            for each in sorted(bracket.tried, key=lambda each: -each.level_db)
        ],
    )


def _level(tried: Tried, is_shown: bool) -> InfantLevel:
    average = tried.average
    wave = average.wave_v if average and tried.response == "present" else None
    return InfantLevel(
        level_db_nhl=tried.level_db,
        response=tried.response,
        p_value=float(f"{tried.p_value:.3g}"),
        epochs=tried.epochs,
        residual_noise_uv=round(average.residual_noise_uv, 4) if average else None,
        wave_v_ms=round(wave.latency_ms, 1) if wave else None,
        wave_v_uv=round(wave.size_uv, 3) if wave else None,
        halves=_two_averages(average) if is_shown else None,
        from_test=tried.from_test,
    )


def _ear(finding: InfantFinding, record: EarRecord, microphonic: Microphonic) -> InfantEar:
    problem = finding.obstacle or record.interruption
    return InfantEar(
        ear=finding.brackets[0].track.ear,
        problem=problem.reason if problem else None,
        microphonic=microphonic,
        tube_open=_two_averages(finding.tube_open),
        tube_clamped=_two_averages(finding.tube_clamped),
        noise_uv=finding.noise_uv and round(finding.noise_uv, 2),
        impedance_kohm=record.impedance_kohm,
        channels=finding.channels,
        faults=finding.faults,
        unverified=unverified(finding, record.interruption),
    )


def _two_averages(average: Average | None) -> TwoAverages | None:
    if average is None:
        return None
    first_uv, second_uv = np.round(average.halves_uv, 3).tolist()
    start_s, next_s = average.times_s[:2].tolist()
    return TwoAverages(
        start_ms=round(1000 * start_s, 4),
        step_ms=round(1000 * (next_s - start_s), 4),
        uv=(first_uv, second_uv),
    )
