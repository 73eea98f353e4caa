"""What ends an alarm of the background."""

from types import SimpleNamespace

import pytest

from eegd.daemon.bedside import conditions
from eegd.daemon.bedside.alarms import key_of
from eegd.daemon.config.schema import AlarmsConfig
from eegd.signal.bedside.background import Background


@pytest.mark.parametrize(
    ("measures", "holds"),
    [
        (Background(2, 8, "suppressed", "low-voltage", 0, 60, 18, None), None),
        (Background(8, 25, "normal", "continuous", 0, 0, 60, None), False),
    ],
)
def test_low_voltage_is_no_recovery_from_burst_suppression_under_a_lower_limit(measures, holds):
    trace = SimpleNamespace(measures=measures, rhythm=None, rhythm_hz=None)
    found = conditions.traces(
        AlarmsConfig(low_voltage_uv=5),
        {"C3-P3": ("C3", "P3")},
        SimpleNamespace(traces={"C3-P3": trace}, seizures=[]),
        {"C3": "good", "P3": "good"},
        {key_of("burst-suppression", "C3-P3")},
    )
    (bursting,) = [each for each in found if getattr(each, "name", "") == "burst-suppression"]
    assert bursting.holds is holds
