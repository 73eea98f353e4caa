"""Small bundles, signed by the real minisign, and a root folder laid out as the installer does."""

import subprocess

from deploy.bundle import CHECKOUT, pack
from eegd.daemon.updating.bundle import own_target, parse_key
from eegd.daemon.updating.places import Places

SCRIPT = """#!/bin/bash
# The installer's own steps, on this root, less those that need pip or systemd.
source {real}
PREFIX={root}/opt/eegd
build() {{
    {building}
    mkdir -p "$1"/{{installer/deploy,lib/python3/site-packages/eegd-{version}.dist-info}}
    cp "$0" "$1/installer/deploy"
}}
switch_to() {{ point current "$1"; }}
try() {{ switch_to "$1"; [[ ! -e {root}/broken ]] || die "it is broken"; }}
go_back() {{ switch_to "$(release_of proven)"; echo >>{root}/went-back; }}
sync() {{ :; }}
"$@"
"""


class Signer:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self._secret = folder, folder / "minisign.key"
        self._run("-GW", "-p", folder / "minisign.pub", "-s", self._secret)
        self.key_text = (folder / "minisign.pub").read_text()
        self.key = parse_key(self.key_text)

    def sign(self, path):
        self._run("-S", "-s", self._secret, "-m", path)
        return path

    def bundle(self, version, script="", target=None):
        files = self.folder / version
        contents = {f"wheels/eegd-{version}-py3-none-any.whl": "a wheel", "locks/other.txt": ""}
        for name, text in (contents | {"deploy/releases.sh": script}).items():
            (files / name).parent.mkdir(parents=True, exist_ok=True)
            (files / name).write_text(text)
        (files / "deploy/releases.sh").chmod(0o755)
        return self.sign(pack(files, self.folder, [target or own_target()]))

    def _run(self, *words):
        subprocess.run(["minisign", *words], check=True, capture_output=True)


def script_for(places, version, building=":"):
    real = CHECKOUT / "deploy/releases.sh"
    return SCRIPT.format(real=real, root=places.root, version=version, building=building)


def installed(root, version, key_text):
    places = Places(root)
    files = (places.key_file, places.path_unit, places.order_file, places.hold_file)
    for file in (*files, places.report_file):
        file.parent.mkdir(parents=True, exist_ok=True)
    places.key_file.write_text(key_text)
    places.config.touch()
    places.path_unit.touch()
    (script := root / "releases.sh").write_text(script_for(places, version))
    script.chmod(0o755)
    for step in ("build", "try", "keep"):
        subprocess.run([script, step, places.prefix / "releases/first"], check=True)
    return places
