"""`eegd erase`: erases one patient from this device, after showing what that would delete."""

import secrets
import time
from argparse import Namespace
from typing import Any

from eegd.cli.client import daemon_client
from eegd.cli.flags import Flags
from eegd.cli.output import ask, print_json, printable, say
from eegd.errors import EegdError
from eegd.patients import checked_id

_LOST = "the daemon went away; it finishes what it began when it starts, so run this again then"


def add_flags(flags: Flags) -> None:
    flags.add_config()
    flags.add("patient ID", "the patient's id, or - to keep it out of the shell's history")
    spare = "tests and periods that are another baby's: they stay, without the id"
    flags.add_names("--spare", spare)
    flags.add("--dry-run", "only show what would be erased")
    flags.add("--yes", "do not ask first")


def run(args: Namespace) -> int:
    patient = checked_id(ask("The patient's id") if args.patient == "-" else args.patient)
    order = {"erasure": secrets.token_hex(8), "ordered": time.time(), "spared": args.spare}
    ordered_s = time.monotonic()

    def erase(dry_run: bool) -> dict[str, Any]:
        """Whatever begins while the question waits was not shown, and so is kept."""
        age_s = time.monotonic() - ordered_s
        with daemon_client(args, _LOST) as client:
            fields = {"order": order, "age_s": age_s, "patient": patient, "dry_run": dry_run}
            return dict(client.slow_command(action="erase", **fields)["receipts"][0])

    receipt = erase(dry_run=True)
    if unknown := sorted(set(args.spare) - set(receipt["unnamed"])):
        raise EegdError(f"--spare: {unknown[0]} is no test or period of this patient")
    if not args.dry_run:
        if not args.yes and _is_anything(receipt):
            say("\n".join(_lines(receipt, "Would erase")))
            say("This cannot be undone. A result that the console lacks will never reach it.")
            if ask("Type erase to go on").strip() != "erase":
                raise EegdError("nothing was erased")
        receipt = erase(dry_run=False)  # Even with nothing to show, tries may be left.
    if args.json:
        del receipt["order"]
        print_json({"erased": not args.dry_run, **receipt, "results": dict(receipt["results"])})
    else:
        print("\n".join(_lines(receipt, "Would erase" if args.dry_run else "Erased")))
    return 0


def _is_anything(receipt: dict[str, Any]) -> bool:
    return any(receipt[key] for key in ("tests", "periods", "unnamed"))


def _lines(receipt: dict[str, Any], verb: str) -> list[str]:
    if not (_is_anything(receipt) or receipt["kept"]):
        return ["This device holds no test or period under exactly that id"]
    counts = {"test": len(receipt["tests"]), "monitoring period": len(receipt["periods"])}
    counts["recording"] = receipt["recordings"]
    total = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    lines = [f"{verb} {total}"]
    lines += [f"  {name}: {outcome}" for name, outcome in receipt["results"]]
    lines += [f"  period {name}" for name in receipt["periods"]]
    lines += [f"  {name}: only the id, since it is another baby's" for name in receipt["unnamed"]]
    lines += [f"  {name} is kept, since it began later" for name in receipt["kept"]]
    return [printable(line) for line in lines]
