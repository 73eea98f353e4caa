"""Plans the infant audiogram: each point's range of levels, and what an earlier visit settled."""

import math
from dataclasses import replace
from datetime import datetime

from eegd.daemon.exam.planners.plan import Plan, Request
from eegd.daemon.setup.calibration import UncalibratedError
from eegd.daemon.setup.microphones import microphone_setup
from eegd.errors import EegdError
from eegd.hearing.infant.expectation import WINDOW_S
from eegd.hearing.infant.search import STEP_DB, first_level
from eegd.hearing.schedules.infant import InfantTest, Patience, PipLevels
from eegd.hearing.schedules.probes import Probes
from eegd.hearing.sound.calibration import PIPS, QUIET_ADVICE, RETIRE_ADVICE, pip_name
from eegd.hearing.sound.stimuli import Ear
from eegd.hearing.timing.delivery import DeliveryCheck
from eegd.hearing.trials import Earlier, InfantSetup, Microphonic, PipTrack, Setup, Side
from eegd.patients import exact_id
from eegd.telemetry.infant import InfantAudiogram, InfantPoint

UNATTENDED_CAP_DB = 50.0
"""For the sum of pips, unless an audiologist or a local command has started the test."""

_LONGEST_GAP_DAYS = 60
"""A baby's hearing can change, as when fluid in the ear clears."""


def plan_infant_audiogram(request: Request) -> Plan:
    """Pips at four frequencies in each ear, with each ear judged at its own mastoid."""
    config, command, info = request.config.infant_audiogram, request.command, request.info
    if command.level_db_hl is not None or command.level_dbfs is not None:
        raise EegdError("an audiogram chooses its own levels")
    request.check_brainstem_timing("the infant audiogram")
    cap_db = config.highest_db_nhl if command.audiologist else UNATTENDED_CAP_DB
    levels = {
        ear: _levels(request, ear, min(cap_db, config.highest_db_nhl)) for ear in request.ears
    }
    tracks = [_track(request, ear, hz, levels[ear]) for ear in levels for hz in PIPS.values()]
    infant = InfantSetup(tuple(tracks), config.crossing_db, command.audiologist)
    channel_of = request.config.newborn.channel_of
    setup = Setup(
        sides=request.ears,
        guarantee="randomised",
        protocol=command.protocol,
        alpha=config.alpha,
        window_s=WINDOW_S,
        stimulus="pip",
        ear_channels={ear: channel_of(ear, info.eeg_names) for ear in request.ears},
        infant=_resumed(infant, request, request.resumed) if request.resumed else infant,
    )
    caps: dict[Side, float] = {ear: max(own.caps_dbfs.values()) for ear, own in levels.items()}
    probes, patience = _probes(request), Patience(config.longest_s, config.clamp_wait_s)
    return Plan(
        setup,
        caps,
        lambda setup, analysis: InfantTest(
            setup, analysis, info, levels, request.dac_rate_hz, patience, request.draw, probes
        ),
        checks_electrodes=True,
    )


def _levels(request: Request, ear: Ear, cap_db: float) -> PipLevels:
    references, caps = {}, {}
    for name, hz in PIPS.items():
        if request.in_force and request.in_force.reference(ear, name) is None:
            advice = "run eegd calibrate --pips"
            raise UncalibratedError(f"{name} was not measured on the {ear}", advice)
        references[hz] = request.reference(ear, name)
        caps[hz] = replace(request.limits(ear, name), cap_db=cap_db).cap_dbfs(references[hz])
    return PipLevels(references, caps)


def _track(request: Request, ear: Ear, hz: int, levels: PipLevels) -> PipTrack:
    """Raises if the levels that can be played cannot tell normal hearing from a loss."""
    config, at = request.config.infant_audiogram, list(PIPS.values()).index(hz)
    reference_dbfs, name = levels.references_dbfs[hz], f"{pip_name(hz)} on the {ear}"
    track = PipTrack(
        ear,
        hz,
        config.normal_db_nhl[at],
        config.corrections_db[at],
        lowest_db=STEP_DB * math.ceil(max(0.0, request.quietest_dbfs - reference_dbfs) / STEP_DB),
        highest_db=STEP_DB * int((levels.caps_dbfs[hz] - reference_dbfs + 1e-9) // STEP_DB),
        is_held_back=not request.command.audiologist and config.highest_db_nhl > UNATTENDED_CAP_DB,
    )
    if track.highest_db < track.normal_db:
        problem = f"{name} reaches only {track.highest_db} dB nHL"
        raise EegdError(f"{problem} under the cap; {RETIRE_ADVICE}")
    if first_level(track) > track.normal_db:
        problem = f"the sound card plays {name} true only from {track.lowest_db} dB nHL"
        raise EegdError(f"{problem}; {QUIET_ADVICE}")
    return track


def _resumed(infant: InfantSetup, request: Request, earlier: InfantAudiogram) -> InfantSetup:
    """The setup with the earlier visit's brackets. No EEG is pooled across visits."""
    _check_still_holds(earlier, request)
    name = f"test {earlier.test_id}"
    points = {(each.ear, each.frequency_hz): each for each in earlier.points}
    own = [points.get((track.ear, track.frequency_hz)) for track in infant.tracks]
    if set(points) - {(track.ear, track.frequency_hz) for track in infant.tracks}:
        raise EegdError(f"{name} has an ear that this one would leave out; test both")
    microphonics: dict[Ear, Microphonic] = {
        each.ear: each.microphonic
        for each in earlier.ears
        if each.microphonic not in ("not-sought", "clamp-needed")
    }
    if earlier.outcome == "complete" and None not in own:
        raise EegdError(f"{name} is complete, so there is nothing to resume")
    tracks = tuple(
        replace(track, earlier=_bracket_of(point, earlier.test_id)) if point else track
        for track, point in zip(infant.tracks, own, strict=True)
    )
    return replace(infant, tracks=tracks, resumes=earlier.test_id, microphonics=microphonics)


def _check_still_holds(earlier: InfantAudiogram, request: Request) -> None:
    """Raise unless its findings are of this baby, recent, and on the same scale of levels."""
    patient, name = request.command.patient, f"test {earlier.test_id}"
    if patient is None or exact_id(patient) != exact_id(earlier.patient or ""):
        raise EegdError(f"{name} can be resumed only under the patient id that it has")
    if earlier.cause in ("replay", "altered") or earlier.simulated != request.is_simulated:
        raise EegdError(f"{name} is of a replay or a simulation, so it cannot be resumed here")
    if request.in_force is None or earlier.calibration != request.in_force.label:
        raise EegdError(f"{name} was made with another calibration; start afresh")
    carried = {each.from_test for point in earlier.points for each in point.levels}
    for test_id in sorted(filter(None, {earlier.test_id, *carried})):
        if abs(request.now_s - _started_s(test_id)) > _LONGEST_GAP_DAYS * 86_400:
            too_old = f"test {test_id} is not of the last {_LONGEST_GAP_DAYS} days"
            raise EegdError(f"{too_old}, so its findings cannot be carried on; start afresh")


def _started_s(test_id: str) -> float:
    """The time that `Store.new_test_id` has put in the id."""
    return datetime.strptime(test_id.split("-")[1], "%Y%m%dT%H%M%S%z").timestamp()


def _bracket_of(point: InfantPoint, test_id: str) -> tuple[Earlier, ...]:
    """The two runs that a point rests on. One whose levels contradict each other starts afresh.

    A silence at the normal level is known to be firm only if it has settled a threshold.
    """
    decided = {each.level_db_nhl: each for each in point.levels if each.response != "inconclusive"}
    silent_db = [db for db, each in decided.items() if each.response == "absent"]
    if max(silent_db, default=None) != point.absent_db_nhl:
        return ()
    is_provisional = point.state != "threshold" and point.absent_db_nhl == point.normal_db_nhl
    return tuple(
        Earlier(
            each.from_test or test_id,
            db,
            each.response,
            each.p_value,
            each.epochs,
            is_open=is_provisional and each.response == "absent",
        )
        for db, each in decided.items()
        if db in (point.threshold_db_nhl, point.absent_db_nhl)
    )


def _probes(request: Request) -> Probes | None:
    """Use the microphones, if the rig has them, with the screen's sound at the screen's level."""
    if request.microphones is None:
        return None
    assert request.in_force
    screen = request.config.newborn
    microphones = microphone_setup(
        request.config, request.microphones, request.in_force, request.quietest_dbfs
    )
    own = request.levels(screen.stimulus, screen.level_db_nhl)
    levels = {ear: own[ear] for ear in request.ears}
    check = DeliveryCheck(microphones, request.timeline, screen.stimulus, levels)
    return Probes(check, screen.stimulus, request.dac_rate_hz, request.draw)
