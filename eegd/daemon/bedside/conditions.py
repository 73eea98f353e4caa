"""The condition behind each alarm. A physiological one is unknown while the signal is bad."""

from collections.abc import Container, Iterator, Mapping

from eegd.daemon.bedside.alarms import Condition, key_of
from eegd.daemon.bedside.coverage import Watched
from eegd.daemon.config.schema import AlarmsConfig, BandRule
from eegd.signal.bedside.background import Background
from eegd.signal.bedside.trend import TraceTrend, Trend
from eegd.signal.channels import electrode
from eegd.signal.quality import Quality
from eegd.telemetry.bands import Bands
from eegd.telemetry.messages import LATER_ALARMS, ActiveAlarm

SEIZURE = "suspected-seizure"

_RHYTHM = "regular-rhythm"
_SEIZURE_AT = "a seizure is suspected at "
_LEAD_OFF = {"railed": "is at the amplifier's limit", "flat": "is flat", "hum": "has only hum"}


def leads(config: AlarmsConfig, qualities: Mapping[str, Quality]) -> Iterator[Condition]:
    """The `lead-off` condition of each channel."""
    for name, quality in qualities.items():
        holds = None if quality == "gap" else quality in _LEAD_OFF
        detail = f"{name} {_LEAD_OFF.get(quality)}; check the electrode"
        yield Condition("lead-off", name, "technical", config.lead_off_s, holds, detail)


def traces(
    config: AlarmsConfig,
    electrodes: Mapping[str, tuple[str, ...]],
    trend: Trend | None,
    qualities: Mapping[str, Quality],
    active: Container[str],
) -> Iterator[Condition | Watched]:
    """The conditions of each trace, and whether its background could be judged at all."""
    for name, own in electrodes.items():
        found = trend.traces[name] if trend else None
        fault = _signal_problem(found, [qualities[each] for each in own])
        rhythm = found.rhythm if found and fault is None else None
        measures = found.measures if found and fault is None else None
        problem = fault or (_class_problem(rhythm, measures) if measures else None)
        cause = rhythm and (SEIZURE if rhythm == "seizure" else key_of(_RHYTHM, name))
        yield Watched(name, own, problem and f"{name} {problem}", found is None, cause)

        at = f" at {found.rhythm_hz:.3g} Hz" if found and found.rhythm_hz else ""
        detail = (
            f"{name} shows a steady rhythm{at}, which hides the brain's own activity; look for a "
            "ventilator, a heartbeat, patting or hum, and see the raw EEG: a steady seizure looks "
            "the same"
        )
        is_steady = None if fault else rhythm == "machine"
        yield Condition(_RHYTHM, name, "technical", config.bad_signal_s, is_steady, detail)
        is_seizing = trend is not None and bool(trend.seizures)
        yield from _background(config, name, None if problem else measures, is_seizing, active)


def _background(
    config: AlarmsConfig,
    name: str,
    measures: Background | None,
    is_seizing: bool,
    active: Container[str],
) -> Iterator[Condition]:
    """`low-voltage` and `burst-suppression`, which only evidence of recovery ends.

    A rhythm lifts the margins some seconds before it can be named, so a recovery must last. A
    seizure elsewhere on the head is none, and nor is a change from one bad pattern to the other.
    """
    is_low = is_bursting = None
    if measures:
        slack = config.hysteresis if key_of("low-voltage", name) in active else 0
        is_low = measures.is_low(config.low_voltage_uv * (1 + slack))
        is_bursting = measures.background == "burst-suppression"
        # The pattern counts too, since the alarm's limit may have been set under the usual one.
        if is_low or is_bursting or is_seizing or _has_sunk(name, measures, active):
            is_low, is_bursting = is_low or None, is_bursting or None
    if not config.low_voltage_uv:
        return
    low = f"the aEEG's upper margin at {name} is below {config.low_voltage_uv:g} µV"
    found = {"low-voltage": (is_low, low)}
    if config.burst_suppression:
        found["burst-suppression"] = (is_bursting, f"{name} shows burst suppression")
    for alarm, (holds, detail) in found.items():
        delay_s, recovery_s = config.low_voltage_s, config.recovery_s
        yield Condition(alarm, name, "physiological", delay_s, holds, detail, recovery_s)


def _has_sunk(name: str, measures: Background, active: Container[str]) -> bool:
    """Whether burst suppression has given way to something worse."""
    is_worse = measures.background in ("low-voltage", "flat")
    return is_worse and key_of("burst-suppression", name) in active


def seizure(
    trend: Trend | None, alarm: ActiveAlarm | None, qualities: Mapping[str, Quality]
) -> Condition:
    """`suspected-seizure`. A seizure may be over in seconds, so its alarm waits to be seen."""
    holds, detail = None, ""
    if trend and trend.seizures:
        holds = True
        detail = f"{_SEIZURE_AT}{trend.seizures[-1].trace}; look at the raw EEG"
    elif trend and trend.seizure_score is not None:
        is_over = alarm is None or (alarm.acknowledged and not _is_out_of_sight(alarm, qualities))
        holds = False if is_over else None
    return Condition(SEIZURE, None, "physiological", 0, holds, detail)


def _is_out_of_sight(alarm: ActiveAlarm, qualities: Mapping[str, Quality]) -> bool:
    """Whether an electrode that showed a seizure is off. Only its alarm outlasts a restart."""
    shown_at = alarm.detail.removeprefix(_SEIZURE_AT).partition(";")[0].split("-")
    off = {electrode(name).partition("-")[0] for name, own in qualities.items() if own in _LEAD_OFF}
    return not off.isdisjoint(map(electrode, shown_at))


def band_rules(
    config: AlarmsConfig,
    bands: Bands | None,
    qualities: Mapping[str, Quality],
    active: Container[str],
) -> Iterator[Condition | Watched]:
    """The condition of each of the config's band power rules, and whether it could be judged."""
    for rule in config.bands:
        own = tuple(n for n in qualities if electrode(rule.channel or n) == electrode(n))
        powers = [bands.channels[name] for name in own if bands and qualities[name] == "good"]
        values = [value for power in powers if (value := getattr(power, rule.band)) is not None]
        channel = own[0] if rule.channel and own else None
        problem = f"{channel or 'the headset'} has no clean EEG for the rule {rule.name}"
        yield Watched(channel, own, None if values else problem)

        alarm = f"{rule.name}-rule" if rule.name in LATER_ALARMS else rule.name
        slack = config.hysteresis if key_of(alarm, rule.channel) in active else 0
        holds = _is_outside(rule, sum(values) / len(values), slack) if values else None
        limits = {"above": rule.above, "below": rule.below}
        outside = " or ".join(f"{side} {at:g}" for side, at in limits.items() if at is not None)
        detail = f"{rule.band} is {outside}" + (" µV²" if "relative" not in rule.band else "")
        yield Condition(alarm, rule.channel, "physiological", rule.delay_s, holds, detail)


def _signal_problem(found: TraceTrend | None, electrodes: list[Quality]) -> str | None:
    """Why a trace has no signal to judge in this second. Its trend already allows for artefact."""
    faults = [quality for quality in electrodes if quality not in ("good", "artefact")]
    if found is None:
        return "has no trend"
    if faults or found.measures is None:
        return f"has too little clean EEG to judge: {faults[0] if faults else found.quality}"
    return None


def _class_problem(rhythm: str | None, measures: Background) -> str | None:
    """Why a trace with a good signal has no class."""
    if rhythm:
        return "has a rhythm that hides its background; see the raw EEG"
    if measures.voltage_class is None:
        return "has too much artefact or very large waves to be called normal; see the raw EEG"
    return None


def _is_outside(rule: BandRule, value: float, slack: float) -> bool:
    is_above = rule.above is not None and value > rule.above * (1 - slack)
    return is_above or (rule.below is not None and value < rule.below * (1 + slack))
