"""Electrode impedance, from the voltage that an ADS1299's lead-off current raises across it."""

import numpy as np

from eegd.signal.blocks import Floats, StreamInfo, lost_columns

LEAD_OFF_HZ = 31.25
LEAD_OFF_UA = 0.006
SERIES_OHM = 2200.0
"""The resistor in each lead of a Cyton."""

HIGHEST_OHM = 40_000.0
"""The limit that a commercial newborn screener (Sera) sets."""


def impedances_ohm(uv: Floats, info: StreamInfo, series_ohm: float = SERIES_OHM) -> Floats:
    """Each channel's impedance, from a second or more of samples. A railed one is infinite.

    The voltage's peak is divided by 6 nA, as OpenBCI's own software does.
    """
    kept = ~lost_columns(uv)
    window = np.hanning(uv.shape[1])[kept]
    carrier = np.exp(-2j * np.pi * LEAD_OFF_HZ * np.flatnonzero(kept) / info.rate_hz)
    uv = uv[:, kept]
    peak_uv = 2 * np.abs((uv - uv.mean(axis=1, keepdims=True)) @ (window * carrier)) / window.sum()
    railed = np.abs(uv).max(axis=1) >= 0.999 * info.full_scale_uv
    ohms: Floats = np.where(railed, np.inf, np.maximum(peak_uv / LEAD_OFF_UA - series_ohm, 0.0))
    return ohms
