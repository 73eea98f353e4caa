"""Counts how often each ear of a patient was screened. Every try is a chance of a false pass."""

import contextlib
import hashlib
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from eegd.daemon.storage.store import Store
from eegd.errors import EegdError
from eegd.hearing.trials import Setup, Side, Tries
from eegd.patients import VISIT_S, id_groups, patient_key

_TEST_ID = re.compile(r'"test_id": ?"([^"]+)"')


@dataclass(frozen=True)
class _Try:
    test_id: str
    time: float
    ear: Side
    alpha: float
    whose: str | None = None
    """Tells apart the ids that share a file. Without it, a try counts for all of them."""


def next_tries(
    store: Store, patient: str, ears: Iterable[Side], now_s: float, alpha: float, most: int
) -> dict[Side, Tries]:
    """Raises `EegdError` if an ear has had its tries. One dated in the future counts as recent."""
    earlier = [each for each in _load(store, patient) if each.whose in (None, _whose(patient))]
    tries = {}
    for ear in ears:
        own = [each for each in earlier if each.ear == ear]
        this_visit = sum(each.time > now_s - VISIT_S for each in own)
        if this_visit >= most:
            raise EegdError(
                f"the {ear} ear has had its {most} tries of this visit; "
                f"screen it again after {VISIT_S // 3600} hours, or refer it"
            )
        alpha_sum = alpha + sum(each.alpha for each in own)
        tries[ear] = Tries(this_visit + 1, len(own) + 1, alpha_sum, tuple(e.test_id for e in own))
    return tries


def record_tries(store: Store, setup: Setup, ears: Iterable[Side]) -> None:
    """Call it before the first sound, so that a test that is cut short counts too."""
    if setup.patient is not None and setup.tries:
        started_s, whose = setup.started or 0.0, _whose(setup.patient)
        new = [_Try(setup.test_id, started_s, ear, setup.alpha, whose) for ear in ears]
        patient = setup.patient
        store.undisturbed(lambda own: own.save(_name(patient), _load(own, patient) + new))


def tests_of(store: Store, patients: Iterable[str]) -> set[str]:
    """The tests that count as these patients' tries."""
    tests = set()
    for patient in patients:
        with contextlib.suppress(EegdError):
            own = (None, _whose(patient))
            tests |= {each.test_id for each in _load(store, patient) if each.whose in own}
    return tests


def tests_by_file(store: Store) -> dict[str, list[str]]:
    """The tests in each file of tries. They are found in its text, so it may be damaged."""
    paths = sorted(store.folder.glob("tries/*.json"))
    return {f"tries/{path.stem}": _TEST_ID.findall(path.read_text("latin-1")) for path in paths}


def forget(store: Store, name: str, tests: Collection[str]) -> None:
    """Take these tests out of a file, and delete it if no other is left in it, or it is damaged."""
    left = []
    with contextlib.suppress(EegdError):
        left = [each for each in store.load(name, list[_Try]) or [] if each.test_id not in tests]
    if left:
        store.save(name, left)
    else:
        (store.folder / f"{name}.json").unlink(missing_ok=True)


def _load(store: Store, patient: str) -> list[_Try]:
    return store.load(_name(patient), list[_Try]) or []


def _name(patient: str) -> str:
    return f"tries/{_digest(patient_key(patient))}"


def _whose(patient: str) -> str:
    return _digest(" ".join(id_groups(patient)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
