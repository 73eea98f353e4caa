"""The data folder: recordings, verdicts, and small versioned JSON files."""

import contextlib
import errno
import fcntl
import os
import re
import secrets
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, Generic, TypeVar

import msgspec

from eegd.disk import Disk, sync_folder, write_durably
from eegd.errors import EegdError, os_errors
from eegd.telemetry.messages import Header, Result
from eegd.telemetry.results import decode_result

FORMAT_VERSION = 1

_RESERVE_BYTES = 1 << 18

_T = TypeVar("_T")


class _Version(msgspec.Struct):
    version: int


class _Stored(_Version, Generic[_T]):
    content: _T


class Store:
    """The paths within the data folder, and the reading and writing of its small files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.recordings = folder / "recordings"
        self.verdicts = folder / "verdicts"
        self.continuous = folder / "continuous"
        self.outbox = folder / "outbox"
        self.running = folder / "running"
        self.disk: Disk | None = None
        """If set, `new_test_id`, `save` and `load` time out if the disk has stalled."""
        self._reserve = folder / "reserve"

    def create(self) -> None:
        with os_errors(f"cannot use {self.folder} for data"):
            parts = (self.recordings, self.verdicts, self.continuous, self.outbox, self.running)
            for folder in (self.folder, *parts):
                folder.mkdir(mode=0o750, parents=True, exist_ok=True)

    def lock(self) -> BinaryIO:
        """Claim the folder until the file returned is closed."""
        self.create()
        with os_errors(f"cannot use {self.folder} for data"):
            file = os.fdopen(os.open(self.folder / "lock", os.O_WRONLY | os.O_CREAT, 0o640), "ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise EegdError(f"another eegd is using {self.folder}; stop it first") from None
        return file

    def new_test_id(self, wall_s: float) -> str:
        """A unique id. It starts with a count, so ids stay in order if the wall clock jumps."""
        folders = (self.recordings, self.verdicts)
        names = self._wait(lambda: [path.name for each in folders for path in each.iterdir()])
        count = max(_highest_count(names), self.retired_count("tests")) + 1
        when = datetime.fromtimestamp(wall_s, UTC)
        return f"{count:06}-{when:%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"

    def retired_count(self, kind: str) -> int:
        """The highest count of the deleted `tests`, or `continuous` files. None is used again."""
        with contextlib.suppress(EegdError):  # No test waits for this: its id is unique anyway.
            return (self.load("counts", dict[str, int]) or {}).get(kind, 0)
        return 0

    def retire_counts(self) -> None:
        """Call it before tests or continuous files are deleted. Raises `OSError`."""
        folders = {"tests": (self.recordings, self.verdicts), "continuous": (self.continuous,)}
        counts = {
            kind: max(self.retired_count(kind), *(_highest_count(os.listdir(f)) for f in own))  # noqa: PTH208
            for kind, own in folders.items()
        }
        self.save("counts", counts)

    def verdict_path(self, test_id: str, part: str) -> Path:
        """The file of one of a test's results. `part` is an ear, `audiogram` or `study`."""
        return self.verdicts / f"{test_id}.{part}.json"

    def save_verdict(self, test_id: str, part: str, payload: bytes) -> None:
        """Write a result durably, giving up the reserved room if the disk is full."""
        try:
            write_durably(self.verdict_path(test_id, part), payload + b"\n")
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            self._reserve.unlink(missing_ok=True)
            write_durably(self.verdict_path(test_id, part), payload + b"\n")

    def keep_reserve(self) -> None:
        """Reserve room that a verdict can take when the disk is full."""
        if not self._reserve.exists():
            write_durably(self._reserve, secrets.token_bytes(_RESERVE_BYTES))

    def save(self, name: str, content: object) -> None:
        """Write `name`.json durably, through the disk thread if there is one."""
        self._wait(lambda: self.save_now(name, content))

    def save_now(self, name: str, content: object) -> None:
        """Write `name`.json durably, on this thread."""
        encoded = msgspec.json.encode(_Stored(FORMAT_VERSION, content))
        path = self.folder / f"{name}.json"
        if not path.parent.exists():
            path.parent.mkdir(mode=0o750, exist_ok=True)
            sync_folder(self.folder)
        write_durably(path, msgspec.json.format(encoded) + b"\n")

    def load(self, name: str, content: type[_T]) -> _T | None:
        """Read `name`.json, or return None if it is absent. Raises `EegdError` if unreadable."""
        path = self.folder / f"{name}.json"
        try:
            data = self._wait(path.read_bytes)
            if (version := msgspec.json.decode(data, type=_Version).version) > FORMAT_VERSION:
                raise EegdError(f"{path}: format {version} needs a newer eegd")
            stored: _Stored[_T] = msgspec.json.decode(data, type=_Stored[content])  # type: ignore[valid-type]
        except FileNotFoundError:
            return None
        except OSError as error:
            raise EegdError(f"{path}: {error.strerror}") from None
        except ValueError as error:
            raise EegdError(f"{path} is damaged: {error}") from None
        return stored.content

    def names_in(self, folder: str) -> list[str]:
        """The names, for `load`, of a subfolder's JSON files. Raises `EegdError` if unreadable."""
        try:
            paths = self._wait(lambda: sorted((self.folder / folder).iterdir()))
        except FileNotFoundError:
            return []
        except OSError as error:
            raise EegdError(f"{self.folder / folder}: {error.strerror}") from None
        return [f"{folder}/{path.stem}" for path in paths if path.suffix == ".json"]

    def rename(self, name: str, new_name: str) -> None:
        """Move `name`.json within the data folder. Raises `OSError`."""
        target = self.folder / f"{new_name}.json"
        target.parent.mkdir(mode=0o750, exist_ok=True)
        (self.folder / f"{name}.json").rename(target)

    def undisturbed(self, job: Callable[["Store"], _T]) -> _T:
        """Run a job that reads and then writes, with no other work of the disk's thread between."""
        return self._wait(lambda: job(Store(self.folder)))

    def _wait(self, job: Callable[[], _T]) -> _T:
        return self.disk.call(job) if self.disk else job()


def _highest_count(names: Iterable[str]) -> int:
    matches = (re.match(r"(\d{6,})-", name) for name in names)
    return max((int(match[1]) for match in matches if match), default=0)


def read_result(path: Path) -> tuple[Header, Result]:
    try:
        return decode_result(path.read_bytes())
    except OSError as error:
        raise EegdError(f"{path}: {error.strerror}") from None
    except EegdError as error:
        raise EegdError(f"{path}: {error}") from None
