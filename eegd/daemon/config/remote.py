"""The keys that can be set from afar, and how they are laid over a device's own config."""

import contextlib
import math
import tomllib
from collections.abc import Mapping
from functools import reduce
from typing import Any

import msgspec

from eegd.daemon.config.loading import config_from
from eegd.daemon.config.schema import Config
from eegd.daemon.config.validation import validated
from eegd.errors import EegdError, suggest
from eegd.telemetry.broker import parse_broker
from eegd.telemetry.messages import SettingValue

_SECTIONS = {
    "signal": "mains_hz high_pass_hz low_pass_hz method",
    "newborn": "alpha level_db_nhl together longest_s tries require_patient",
    "cortical": "alpha longest_s",
    "audiogram": "alpha longest_s",
    "bedside": "new_period_after_s",
    "alarms": "no_data_s lead_off_s bad_signal_s low_voltage_s low_voltage_uv burst_suppression "
    "seizures recovery_s silence_s reminder_s clear_s hysteresis",
    "power": "low_percent critical_percent run_minutes charger_alarm",
    "recording": "continuous file_minutes budget_gb when_full",
    "retention": "days",
    "mqtt": "broker outbox_mb home_assistant",
}

KEYS = tuple(f"{section}.{name}" for section, own in _SECTIONS.items() for name in own.split())
"""No cap, calibration, path, login or piece of hardware is among them."""

ONLY_LOWER = ("newborn.alpha", "newborn.level_db_nhl", "cortical.alpha", "audiogram.alpha")
"""A higher value would pass more ears. So none may exceed its default, or the device's own."""

BROKER = "mqtt.broker"

_LEAST_RETENTION_DAYS = 7
"""So that a slip of the finger leaves the last week's recordings."""

_LEAST_DELETING_GB = 3
"""Likewise for a budget beyond which recordings are deleted: 96 hours of 8 channels take 2.3."""

_LONGEST_TEXT = 300
DEFAULT_CONFIG = Config(device="default", data="")


def values_in(config: Config) -> dict[str, SettingValue | None]:
    """What a config has for each key that can be set from afar."""
    return {key: _value(config, key) for key in KEYS}


def parse_setting(key: str, text: str) -> SettingValue:
    """A typed value, checked. It is read as in the config file, but text needs no quotes."""
    check_key(key)
    value: object = text.strip()
    if len(text) > _LONGEST_TEXT or not text.isprintable():
        raise EegdError(f"{key}: a value has up to {_LONGEST_TEXT} characters, on one line")
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        value = tomllib.loads(f"value = {text}")["value"]
    return _checked(key, value)


def check_key(key: str) -> None:
    if key not in KEYS:
        section, _, name = key.rpartition(".")
        is_known = not name.startswith("_") and hasattr(
            getattr(DEFAULT_CONFIG, section, DEFAULT_CONFIG), name
        )
        hint = "set it in the device's own config" if is_known else suggest(key[:60], KEYS)
        raise EegdError(f"{key[:60]!r} cannot be set from afar; {hint}")


def overlaid(own: Config, values: Mapping[str, SettingValue]) -> Config:
    """A device's config with these settings. Raises `EegdError` if it may not have one of them."""
    if not values:
        return own
    for key, value in values.items():
        _checked(key, value)
        if key in ONLY_LOWER and value > _value(own, key):
            raise EegdError(f"{key} may not be raised from afar above {_value(own, key):g}")
    if values.get(BROKER, own.mqtt.broker) != own.mqtt.broker and not own.mqtt.ca_file:
        # Or the device would hand its password and its results to whichever host was named.
        raise EegdError(f"{BROKER} can be set from afar only on a device with mqtt.ca_file")
    config = config_from(msgspec.to_builtins(own), values)
    if _kept_gb(config) < min(_kept_gb(own), _LEAST_DELETING_GB):
        raise EegdError(
            f"with delete-oldest, recording.budget_gb can be set from afar to {_LEAST_DELETING_GB} "
            "or more"
        )
    return config


def acceptable(
    own: Config, wanted: Mapping[str, SettingValue], present: Mapping[str, SettingValue]
) -> tuple[dict[str, SettingValue], list[str]]:
    """As many of the wanted settings as the device can have, and why it refuses each other.

    A refused key stays as it is at `present`, so that one bad value holds up no later change.
    """
    with contextlib.suppress(EegdError):
        overlaid(own, wanted)
        return dict(wanted), []
    accepted, problems = dict(present), dict[str, str]()
    # Keys depend on each other, so one that is refused may fit once another has changed.
    for key in sorted({*wanted, *present}) * 2:
        changed = {k: v for k, v in accepted.items() if k != key}
        changed |= {key: wanted[key]} if key in wanted else {}
        try:
            overlaid(own, changed)
        except EegdError as error:
            problems[key] = str(error)
        else:
            accepted = changed
            problems.pop(key, None)
    return accepted, list(dict.fromkeys(problems.values()))


def _checked(key: str, value: object) -> SettingValue:
    check_key(key)
    section, _, name = key.partition(".")
    checked: SettingValue = _value(validated({section: {name: value}}, Config), key)
    if key in ONLY_LOWER and checked > _value(DEFAULT_CONFIG, key):
        raise EegdError(f"{key} may not be raised from afar above {_value(DEFAULT_CONFIG, key):g}")
    if key == "retention.days" and 0 < int(checked) < _LEAST_RETENTION_DAYS:
        raise EegdError(f"{key} can be set from afar to 0, or to {_LEAST_RETENTION_DAYS} or more")
    if key == BROKER and not parse_broker(str(checked)).tls:
        raise EegdError(f"{BROKER} can be set from afar only to an address at mqtts://")
    return checked


def _kept_gb(config: Config) -> float:
    """How much may be recorded before the oldest is deleted."""
    return config.recording.budget_gb if config.recording.when_full == "delete-oldest" else math.inf


def _value(config: Config, key: str) -> Any:
    return reduce(getattr, key.split("."), config)
