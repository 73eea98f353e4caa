"""`eegd analyze`: runs the live test's own code over recordings."""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegd.cli.files import contents_opener, each_recording
from eegd.cli.flags import Flags, between
from eegd.cli.live_display import print_audiogram
from eegd.cli.output import print_json, print_table
from eegd.errors import EegdError
from eegd.library.arguments import MODULATION_HZ, PARADIGMS

_COLUMNS = {
    "file": "file",
    "ear": "ear",
    "modulation_hz": "Hz",
    "level_db": "dB",
    "labels": "events",
    "response": "response",
    "p_value": "p",
    "latency_ms": "wave ms",
    "size_uv": "wave µV",
    "epochs": "epochs",
    "decided_at_epoch": "decided at",
    "baseline_decided_at_epoch": "T² at",
    "reason": "reason",
}


def add_flags(flags: Flags) -> None:
    flags.add_files(events=True)
    kinds = "cortical, brainstem or steady-state (default: that of eegd's own test, or cortical)"
    flags.add("--paradigm", f"the response: {kinds}", choices=PARADIGMS)
    flags.add("--sweeps", "each file is a .npy, .mat or CSV matrix in µV, with a sweep in each row")
    flags.add_names("--labels", "use only the events with these labels (default: all sounds)")
    flags.add_names("--channels", "use only these channels (default: all)")
    flags.add_alpha_and_window()
    rates = "for assr: the modulation rate, or several, which get a result each"
    flags.add("--modulation HZ,HZ", rates, type=_rates, default=())
    flags.add("--plot FILE", "draw the average and the evidence, as PNG, SVG or PDF", type=Path)


def run(args: Namespace) -> int:
    from eegd.hearing.recorded.review import Review
    from eegd.hearing.recorded.series import Series
    from eegd.library.analysis import analyse_contents
    from eegd.library.trials import Options
    from eegd.reports.plot import check_plot_path, save_plot, save_series

    if args.plot:
        check_plot_path(args.plot)
    options = Options(
        args.paradigm, args.labels, args.channels, args.alpha, args.window, args.modulation
    )
    if args.sweeps:
        options.check_for_sweeps(has_events=bool(args.events))
    lines: list[dict[str, Any]] = []
    drawn: list[tuple[str, Review | Series]] = []

    def show(analysed: tuple[list[dict[str, Any]], Sequence[Any]]) -> None:
        lines.extend(analysed[0])
        drawn.extend((analysed[0][0]["file"], each) for each in analysed[1])
        for line in analysed[0] if args.json else ():
            print_json(line)

    status = each_recording(
        args.files, partial(analyse_contents, options=options), show, contents_opener(args)
    )
    if not args.json:
        _print_tables(lines)
    reviews = [(name, each) for name, each in drawn if isinstance(each, Review)]
    if args.plot and 0 < len(reviews) < len(drawn):
        raise EegdError("one plot cannot hold both recordings and averages by level")
    if args.plot and reviews:
        save_plot(reviews, args.plot)
    elif args.plot and drawn:
        save_series([each for _, each in drawn if isinstance(each, Series)], args.plot)
    return status


def _print_tables(lines: list[dict[str, Any]]) -> None:
    if verdicts := [line for line in lines if "points" not in line]:
        has_rates = len({line.get("modulation_hz") for line in verdicts}) > 1
        has_levels = any(line["level_db"] is not None for line in verdicts)
        is_shown = {"modulation_hz": has_rates, "level_db": has_levels}
        is_shown["labels"] = any(line["labels"] and not line["test_id"] for line in verdicts)
        has_waves = any(line["latency_ms"] for line in verdicts)
        is_shown |= dict.fromkeys(("latency_ms", "size_uv"), has_waves)
        keys = [key for key in _COLUMNS if is_shown.get(key, True)]
        rows = ([_cell(line, key) for key in keys] for line in verdicts)
        print_table([_COLUMNS[key] for key in keys], rows)
    for line in lines:
        if "points" in line:
            print_audiogram(line, line["file"])


def _cell(line: dict[str, Any], key: str) -> object:
    """A modulation rate keeps all its digits, since 40 and 40.018 Hz are different tones."""
    if key == "labels":
        return ", ".join(list(line[key])[:4]) + (", …" if len(line[key]) > 4 else "")
    return f"{line[key]:g}" if key == "modulation_hz" and line[key] else line.get(key)


def _rates(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(between(*MODULATION_HZ), text.split(",")))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not one or more rates in Hz, as in 81,83") from None
