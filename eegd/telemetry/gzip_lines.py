"""Files that grow by gzip members of whole lines, so that a power cut harms only the last."""

import gzip
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

from eegd.disk import write_at, write_durably


def append_lines(path: Path, offset: int, lines: Iterable[bytes], sync: bool) -> int:
    """Append the lines as one member at the file's end, `offset`, and return its new size."""
    member = gzip.compress(b"".join(line + b"\n" for line in lines), compresslevel=6)
    if sync and not offset:
        write_durably(path, member)
    else:
        write_at(path, offset, member, sync)
    return offset + len(member)


def read_lines(path: Path) -> list[bytes]:
    """A file's lines, up to the first member that is cut off or fails its checksum."""
    return _read(path)[0]


def rewrite_lines(path: Path, change: Callable[[bytes], bytes | None]) -> tuple[int, int]:
    """Change each line, or drop it for None. Returns how many are left, and the file's size.

    A damaged end is dropped too, since nobody can tell what it holds.
    """
    lines, is_whole = _read(path)
    changed = [line for line in map(change, lines) if line is not None]
    if changed != lines or not is_whole:
        return len(changed), append_lines(path, 0, changed, sync=True)
    return len(lines), size_of(path)


def size_of(path: Path) -> int:
    """A file's size, which is 0 if it is not there."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _read(path: Path) -> tuple[list[bytes], bool]:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return [], True
    lines = []
    while data:
        member = zlib.decompressobj(wbits=31)
        try:
            text = member.decompress(data)
        except zlib.error:
            break
        if not member.eof:
            break
        lines += text.splitlines()
        data = member.unused_data
    return lines, not data
