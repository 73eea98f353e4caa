"""A fresh Debian under systemd-nspawn, with a real systemd and a network of its own."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

from hil.servers import wait_for
from tests.system.debian import (
    CACHE,
    SUITE,
    check_out,
    need,
    registry_settings,
    root_file_system,
    run,
    write,
)

_PACKAGES = "systemd,systemd-sysv,dbus,mosquitto,mosquitto-clients"
_PATH = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}


class Container:
    def __init__(self, folder, base=None, network=None):
        """`network` is a network namespace to share with other containers."""
        self._network = f"--network-namespace-path={network}" if network else "--private-network"
        need(systemd_nspawn="systemd-container", pgrep="procps")
        self.root = folder / "root"
        base = base or root_file_system("--variant=minbase", f"--include={_PACKAGES}")
        run("cp", "--archive", base, self.root)
        for name in ("/etc/hosts", "/etc/resolv.conf"):
            self.write(name, Path(name).read_text())
        self.write("/etc/dpkg/dpkg.cfg.d/quick", "force-unsafe-io\n")
        self._console = folder / "console.log"
        self.boot()

    def boot(self):
        options = ["--boot", "--register=no", self._network]
        if not Path("/run/systemd/system").exists():
            options.append("--keep-unit")
        options += ["--resolv-conf=off", "--link-journal=no", "--console=read-only"]
        # So that the unit's own filters decide, and not the container's.
        options += ["--system-call-filter=adjtimex clock_adjtime bpf"]
        for name, inside in (("apt", "/var/cache/apt/archives"), ("pip", "/root/.cache/pip")):
            (cache := CACHE / f"{SUITE}-{name}").mkdir(exist_ok=True)
            options.append(f"--bind={cache}:{inside}")
        with self._console.open("w") as console:
            self._nspawn = subprocess.Popen(
                ["systemd-nspawn", "--directory", self.root, *options],
                env=os.environ | {"SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1"},
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
            )
        self._init = wait_for(self._find_init, what="the container's systemd")
        wait_for(
            lambda: self.sh("systemctl is-system-running", None) in ("running", "degraded"),
            what="the boot",
        )

    def _find_init(self):
        assert self._nspawn.poll() is None, self._console.read_text()
        return run("pgrep", "--exact", "--parent", self._nspawn.pid, "systemd", status=None)

    def power_off(self):
        self._nspawn.terminate()
        try:
            self._nspawn.wait(90)
        finally:
            self._nspawn.kill()

    def cut_power(self):
        """Every process dies at once. Unlike in a real cut, what they wrote is all kept."""
        os.kill(int(self._init), signal.SIGKILL)
        self._nspawn.wait(90)

    def close(self):
        self.power_off()
        shutil.rmtree(self.root)

    def path(self, name):
        """A file on the container's disk, as the host sees it. /run, /tmp and /dev are not."""
        return self.root / name.lstrip("/")

    def write(self, name, text, mode=0o644):
        write(self.root, name, text, mode)

    def sh(self, script, status=0):
        enter = ["nsenter", "--target", self._init, "--all"]
        return run(*enter, "sh", "-ec", script, status=status, env=_PATH)

    def check_out(self):
        check_out(self.root)

    def start_installer(self, *flags):
        """It alone has the host's network, for apt and pip. What systemd starts has none."""
        enter = ["nsenter", "--target", self._init, "--mount", "--pid", "--uts", "--cgroup"]
        enter += ["env", "--default-signal=HUP"]  # Under nohup, it could not be interrupted.
        return subprocess.Popen(
            [*enter, "/srv/eegd/deploy/install.sh", *flags],
            env=registry_settings() | _PATH | {"HOME": "/root"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            umask=0o077,
        )

    def interrupt(self, installer):
        """As when an SSH session drops. The installer is the child of nsenter."""
        run("pkill", "-HUP", "--parent", installer.pid)

    def install(self, *flags, status=0):
        with self.start_installer(*flags) as installer:
            output = installer.stdout.read()
        assert installer.returncode == status, output
        return output

    def show(self, name):
        """A property of eegd.service."""
        return self.sh(f"systemctl show --value --property={name} eegd")

    def journal(self, *matches):
        lines = self.sh(f"journalctl --quiet --all --output=json --unit=eegd {' '.join(matches)}")
        return [json.loads(line) for line in lines.splitlines()]
