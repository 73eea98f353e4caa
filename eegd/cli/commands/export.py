"""`eegd export`: the stored results, as CSV or as FHIR."""

import contextlib
import hashlib
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from eegd.cli.files import check_output
from eegd.cli.flags import Flags, config_of
from eegd.cli.output import BAD_INPUT, print_error, print_json, write_output
from eegd.errors import EegdError, os_errors
from eegd.spreadsheet import BYTE_ORDER_MARK

if TYPE_CHECKING:
    from eegd.daemon.storage.store import Store
    from eegd.telemetry.messages import Header, Result

_SYSTEMS = {"patient": "the patients' ids", "test": "the tests' ids", "device": "devices' names"}


def add_flags(flags: Flags) -> None:
    flags.add_config()
    forms = "what to write: fhir-linked has a Patient for each baby, and fhir has only Observations"
    flags.add("--format", forms, choices=("csv", "fhir-linked", "fhir"), default="csv")
    flags.add("--test ID", "export only this test (default: all)")
    flags.add("--out FILE", "the file to write (default: standard output)", type=Path)
    for kind, what in _SYSTEMS.items():
        flags.add(f"--{kind}-system URI", f"in FHIR, whose {what} are (default: this folder's own)")


def run(args: Namespace) -> int:
    from eegd.daemon.storage.store import Store
    from eegd.reports.table import csv_of
    from eegd.telemetry import fhir
    from eegd.telemetry.infant import InfantAudiogram
    from eegd.telemetry.messages import Verdict

    if args.json and args.format == "csv" and args.out is None:
        raise EegdError("CSV is not JSON; give --out FILE, or leave out --json")
    check_output(args.out)
    given = {kind: getattr(args, f"{kind}_system") for kind in _SYSTEMS}
    for kind, system in given.items():
        fhir.check_system(f"--{kind}-system", system)
    config = config_of(args)
    store = Store(config.data_dir)
    stored, status = _read_all(store)
    results = stored
    if args.test:
        results = [each for each in results if each[1].test_id == args.test]
        if not results:
            raise EegdError(f"no result of the test {args.test!r} is stored")
    if args.format == "csv":
        count, text = len(results), csv_of(results)
    else:
        context = fhir.Context(device=config.device)
        verdicts = [(h, r) for h, r in results if isinstance(r, Verdict) and fhir.is_screen(r)]
        infant = [(h, r) for h, r in results if isinstance(r, InfantAudiogram)]
        observed = [fhir.screen(*each, context) for each in verdicts]
        observed += [fhir.audiogram(*each, context) for each in infant]
        systems = fhir.Systems.of(_origin(store, stored), **given)
        bundle = fhir.bundle_of(observed, systems, args.format)
        count, text = len(observed), json.dumps(bundle, indent=None if args.json else 2) + "\n"
    if args.out is None:
        sys.stdout.write(text)
        return status
    write_output(args.out, BYTE_ORDER_MARK + text if args.format == "csv" else text)
    if args.json:
        print_json({"file": str(args.out), "results": count})
    else:
        print(f"{args.out}: {count} results")
    return status


def _origin(store: "Store", stored: "list[tuple[Header, Result]]") -> str:
    """What sets this folder apart from every other: a hash of its first test's random id.

    It is saved, since that test may be deleted. A folder that cannot be written gives the same.
    """
    origin = store.load("origin", str)
    if origin is None and stored:
        origin = hashlib.sha256(stored[0][1].test_id.encode()).hexdigest()
        with contextlib.suppress(OSError):
            store.save_now("origin", origin)
    return origin or ""


def _read_all(store: "Store") -> "tuple[list[tuple[Header, Result]], int]":
    """Every stored verdict and audiogram, and the exit status, which shows if one was damaged."""
    from eegd.daemon.storage.store import read_result

    with os_errors(f"no results in {store.folder}"):
        paths = sorted(path for path in store.verdicts.iterdir() if path.suffix == ".json")
    results, status = [], 0
    for path in (path for path in paths if not path.name.endswith(".study.json")):
        try:
            results.append(read_result(path))
        except EegdError as error:
            print_error(str(error))
            status = BAD_INPUT
    return results, status
