"""The character sets that MSH-18 can name, and the decoding of a message's bytes."""

import re

_CODECS = {
    "ASCII": "ascii", "USASCII": "ascii", "ISOIR6": "ascii",
    "UNICODEUTF8": "utf-8", "UNICODE": "utf-8", "UTF8": "utf-8",
    # Senders on Windows call their own set 8859/1. The two differ only in control characters.
    "88591": "cp1252", "ISO88591": "cp1252", "ISOIR100": "cp1252", "LATIN1": "cp1252",
    "ISOIR14": "iso2022_jp_ext", "ISOIR87": "iso2022_jp_ext", "ISOIR159": "iso2022_jp_ext",
    "GB180302000": "gb18030", "GB18030": "gb18030", "KSX1001": "euc_kr", "BIG5": "big5",
}  # fmt: skip
_CODECS |= {
    f"{prefix}8859{part}": f"iso8859_{part}"
    for prefix in ("", "ISO")
    for part in (*range(2, 11), *range(13, 17))
}
_CODECS |= {
    f"{name}{page}": f"cp{page}" for name in ("WINDOWS", "CP") for page in range(1250, 1259)
}

SWITCHED = {
    "2D41": "iso8859_1", "2D42": "iso8859_2", "2D43": "iso8859_3", "2D44": "iso8859_4",
    "2D4C": "iso8859_5", "2D47": "iso8859_6", "2D46": "iso8859_7", "2D48": "iso8859_8",
    "2D4D": "iso8859_9", "2D62": "iso8859_15",
}  # fmt: skip
"""The sets to which the escape `\\Cxxyy\\` can switch within a field, by their ISO 2022 codes."""

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
"""Stands for bytes that mean nothing in their character set."""


def codec_of(name: str) -> str | None:
    """Python's codec for one of HL7's names, or for a usual spelling of it."""
    return _CODECS.get(re.sub(r"[^A-Z0-9]", "", name.upper()))


def decoded(content: bytes, codec: str, fallback: str) -> str:
    """The text of these bytes. Where only ASCII was promised, UTF-8 is tried, then `fallback`."""
    if codec != "ascii":
        return content.decode(codec, "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode(fallback, "replace")


def with_iso_2022(content: bytes, escape: bytes) -> bytes:
    """Japanese text with HL7's spelling of each switch of set replaced by ISO 2022's own."""
    mark = re.escape(escape)
    switch = mark + rb"[CM](2842|284A|2849|2442|242844)" + mark
    return re.sub(switch, lambda found: b"\x1b" + bytes.fromhex(found[1].decode()), content)
