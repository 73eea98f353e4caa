"""`eegd status`: the running daemon's state, alarms, signal and health."""

from argparse import Namespace
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from eegd.cli.client import daemon_client
from eegd.cli.flags import Flags
from eegd.cli.output import BANDS, print_json, print_table, printable, titled

_TREND = {
    "quality": "quality",
    "voltage_class": "class",
    "background": "background",
    "rhythm": "rhythm",
    "cycling": "cycling",
    "lower_uv": "lower µV",
    "upper_uv": "upper µV",
    "bursts_per_minute": "bursts a minute",
    "longest_interburst_s": "longest interval s",
    "suppression_ratio": "suppression",
    "spectral_edge_hz": "edge Hz",
}


def add_flags(flags: Flags) -> None:
    flags.add_config()


def run(args: Namespace) -> int:
    with daemon_client(args) as client:
        status = client.status()
    if args.json:
        print_json(status)
        return 0
    for name, text in _summary(status):
        print(f"{name:12}{printable(text)}")
    print()
    print_alarms(status["alarms"])
    if bands := status["bands"]:
        keys = ("quality", *BANDS)
        rows = ([name, *(own[key] for key in keys)] for name, own in bands["channels"].items())
        print()
        print_table(("channel", *keys), rows, "Band power in µV²")
    if aeeg := status["aeeg"]:
        rows = ([name, *(own[key] for key in _TREND)] for name, own in aeeg["traces"].items())
        asymmetry = "unknown" if aeeg["asymmetry"] is None else f"{aeeg['asymmetry']:+.2f}"
        print()
        print_table(("trace", *_TREND.values()), rows, f"aEEG; asymmetry {asymmetry}")
        if (minutes := aeeg["seizure_minutes_per_hour"]) is None:
            print("No EEG of the last hour could be searched for seizures")
        else:
            searched = f"{aeeg['searched_minutes']:g} min of it were searched"
            print(f"Suspected seizures in the last hour: {minutes:g} min; {searched}")
    return 0


def print_alarms(alarms: list[dict[str, Any]]) -> None:
    """Print the active alarms as a table."""
    if not alarms:
        print("No alarms")
        return
    rows = (
        (
            alarm["name"],
            alarm["channel"],
            f"{datetime.fromtimestamp(alarm['since']):%Y-%m-%d %H:%M:%S}",
            (alarm["acknowledged_by"] or "yes") if alarm["acknowledged"] else "NO",
            alarm["detail"],
        )
        for alarm in alarms
    )
    print_table(("alarm", "channel", "since", "acknowledged", "detail"), rows, "Alarms")


def _summary(s: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The name and text of each line at the top of the status."""
    device, uptime = titled(s["device"], s["simulated"]), timedelta(seconds=round(s["uptime_s"]))
    yield "device", f"{device}, eegd {s['software_version']}, up {uptime}"
    yield "state", s["state"]
    stream = s["headset_problem"] or f"{len(s['channels'])} channels at {s['rate_hz']:g} Hz"
    yield "headset", f"{s['headset']}: {stream}; {s['lost_samples']} samples lost"
    yield "sound", s["sound_card_problem"] or f"{s['sound_card']}; {s['underruns']} underruns"
    if s["sound_card"]:
        yield "calibration", s["calibration"] or "none"
    if check := s.get("daily_check"):
        result = "passed" if check["passed"] else "FAILED"
        yield "daily check", f"{result} at {datetime.fromtimestamp(check['time']):%Y-%m-%d %H:%M}"
    link = s["broker_problem"] or ("connected" if s["broker_connected"] else "connecting")
    yield "broker", f"{link}; {s['queued_messages']} messages wait, {s['dropped_messages']} dropped"
    yield "recording", s["recording"] or "none"
    usage = "{recordings_mb} of {recordings_room_mb} MB for recordings; {disk_free_mb} MB free"
    held = f"; {s['unstored_results']} results wait for it" if s["unstored_results"] else ""
    yield "disk", (s["disk_problem"] or usage.format_map(s)) + held
    if kept := s.get("retention"):
        waits = "{waiting} tests wait to go ({due} are due)".format_map(kept)
        lacks = f"the console has not confirmed {kept['unconfirmed']}"
        yield "retention", f"{kept['days']} days; {waits}; {lacks}"
    yield "clock", f"{s['clock_problem'] or 'synchronised'}; {s['clock_jumps']} jumps"
    if s["battery_source"]:
        left = "" if s["battery_minutes"] is None else f", {s['battery_minutes']:.0f} min"
        charger = "; a charger is plugged in" if s["charger"] else ""
        yield "battery", f"{s['battery_percent']:.0f}%{left} by its {s['battery_source']}{charger}"
    heat = "no thermometer" if s["temperature_c"] is None else f"{s['temperature_c']} °C"
    power = {None: "supply unknown", False: "supply good", True: "UNDER-VOLTAGE"}
    yield "board", f"{heat}; {power[s['under_voltage']]}; eegd uses {s['memory_mb']} MB"
