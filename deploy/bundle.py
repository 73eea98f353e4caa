"""Builds a bundle from this checkout. `make bundle` runs it.

eegd/daemon/updating/bundle.py describes the format.
uv chooses each target's libraries, since pip can choose only for the machine that it runs on.
"""

import argparse
import hashlib
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from eegd.daemon.updating.bundle import FORMAT, MANIFEST

CHECKOUT = Path(__file__).parents[1]
TARGETS = [f"{cpu}-{python}" for cpu in ("aarch64", "x86_64") for python in ("3.11", "3.13")]
"""Debian 12 has Python 3.11, and Debian 13 has 3.13."""

_EXTRAS = ("plot", "spi", "sounds", "systemd", "console", "hl7", "oidc", "postgres")
_FROM_SOURCE = ("spidev", "systemd-python")
"""No wheel of these is published. Their source is pinned, and each device compiles it."""

_GLIBC = 36
"""Debian 12's is 2.36."""


def build(source: Path, output: Path, targets: list[str]) -> Path:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "locks").mkdir()
        for target in targets:
            print(f"fetching the libraries for {target}", file=sys.stderr)
            _add_libraries(source, folder, target)
        _pip("wheel", "--no-deps", "--wheel-dir", folder / "wheels", source)
        for part in ("deploy", "systemd"):
            shutil.copytree(source / part, folder / part, ignore=shutil.ignore_patterns("*.py*"))
        return pack(folder, output, targets)


def pack(folder: Path, output: Path, targets: list[str]) -> Path:
    """Pin eegd's own wheel, and write the folder as a bundle."""
    (wheel,) = folder.glob("wheels/eegd-*.whl")
    version, digest = wheel.name.split("-")[1], hashlib.sha256(wheel.read_bytes()).hexdigest()
    (folder / "locks/eegd.txt").write_text(f"eegd=={version} --hash=sha256:{digest}\n")
    manifest = {"format": FORMAT, "version": version, "targets": targets}
    (folder / MANIFEST).write_text(json.dumps(manifest) + "\n")
    output.mkdir(parents=True, exist_ok=True)
    path = output / f"eegd-{version}.tar"
    path.with_name(f"{path.name}.minisig").unlink(missing_ok=True)
    with tarfile.open(path, "w") as archive:
        for file in [folder / MANIFEST, *sorted(folder.glob("*/**/*"))]:
            if file.is_file() and "__pycache__" not in file.parts:
                archive.add(file, file.relative_to(folder))
    return path


def _add_libraries(source: Path, folder: Path, target: str) -> None:
    cpu, python = target.split("-")
    lock = folder / "locks" / f"{target}.txt"
    # The source's own build needs setuptools, and no index is there to give it.
    _run(
        *("uv", "pip", "compile", source / "pyproject.toml", "-", "--output-file", lock),
        *(f"--extra={name}" for name in _EXTRAS),
        *("--python", sys.executable, "--no-python-downloads", "--python-version", python),
        *("--python-platform", f"{cpu}-manylinux_2_{_GLIBC}", "--only-binary", ":all:"),
        *(f"--no-binary={name}" for name in _FROM_SOURCE),
        *("--generate-hashes", "--no-header", "--no-annotate", "--quiet"),
        given="setuptools>=70.1",
    )
    pins = lock.read_text().replace("\\\n", "").splitlines()
    sources = [pin for pin in pins if pin.partition("==")[0] in _FROM_SOURCE]
    wheels = [pin for pin in pins if pin not in sources]
    lock.write_text("\n".join(wheels) + "\n")
    source_lock = lock.with_name(f"{target}.source.txt")
    source_lock.write_text("\n".join(sources) + "\n")
    tags = ["manylinux1", "manylinux2010", "manylinux2014"]
    tags += [f"manylinux_2_{minor}" for minor in range(5, _GLIBC + 1)]
    platforms = [f"--platform={tag}_{cpu}" for tag in reversed(tags)]
    download = ("download", "--no-deps", "--require-hashes", "--dest", folder / "wheels")
    _pip(*download, "--only-binary=:all:", "--python-version", python, *platforms, "-r", lock)
    _pip(*download, "--no-build-isolation", "-r", source_lock)


def _pip(*words: str | Path) -> None:
    _run("pip", *words, "--quiet", "--disable-pip-version-check")


def _run(module: str, *words: str | Path, given: str = "") -> None:
    if subprocess.run([sys.executable, "-m", module, *words], input=given, text=True).returncode:
        sys.exit(f"{module} failed, so no bundle was made")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build a bundle of this checkout.")
    parser.add_argument("--output", type=Path, default=CHECKOUT / "dist")
    parser.add_argument("--target", action="append", choices=TARGETS, help="default: all")
    args = parser.parse_args()
    made = build(CHECKOUT, args.output, args.target or TARGETS)
    print(f"made {made}; sign it with: minisign -Sm {made}")
