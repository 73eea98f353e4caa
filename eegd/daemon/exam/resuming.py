"""Finds the stored infant audiogram that a new test is to carry on."""

import contextlib
from pathlib import Path

from eegd.daemon.storage.store import Store, read_result
from eegd.errors import EegdError, os_errors
from eegd.patients import exact_id
from eegd.telemetry.commands import Start
from eegd.telemetry.infant import InfantAudiogram

LATEST = "latest"
_MOST_SEARCHED = 300


def resumed_by(command: Start, store: Store) -> InfantAudiogram:
    """Raises `EegdError` if this device has no such result to resume. It may wait for the disk."""
    suffix = f".{InfantAudiogram.topic}.json"
    with os_errors(f"cannot read {store.verdicts}"):
        paths = sorted(
            (p for p in store.verdicts.iterdir() if p.name.endswith(suffix)), reverse=True
        )
    if command.resumes != LATEST:
        name = f"{command.resumes}{suffix}"
        _check_not_resumed(command, [path for path in paths if path.name > name])
        paths = [path for path in paths if path.name == name]
    for path in paths[:_MOST_SEARCHED]:
        result = read_result(path)[1]
        is_own = exact_id(result.patient or "") == exact_id(command.patient or "")
        if isinstance(result, InfantAudiogram) and (is_own or command.resumes != LATEST):
            return result
    which = "of this patient" if command.resumes == LATEST else f"with the id {command.resumes}"
    raise EegdError(f"this device holds no infant audiogram {which}")


def _check_not_resumed(command: Start, later: list[Path]) -> None:
    """A test that has carried this one on may have overruled its findings."""
    for path in later[:_MOST_SEARCHED]:
        result = None
        with contextlib.suppress(EegdError):  # Another baby's damaged file must not be in the way.
            result = read_result(path)[1]
        if isinstance(result, InfantAudiogram) and result.resumes == command.resumes:
            raise EegdError(f"test {result.test_id} has carried that one on; resume it instead")
