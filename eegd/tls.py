"""How every client in eegd checks a server's certificate."""

import ssl
from pathlib import Path


def trusting(ca_file: Path | str | None = None) -> ssl.SSLContext:
    """A client's context that trusts this authority, or else the system's. Raises `OSError`.

    From 3.13 on, Python refuses an authority that states no keyUsage, and many private ones state
    none. This accepts them. The chain, its dates and the host's name are verified all the same.
    """
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
