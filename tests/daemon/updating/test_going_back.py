"""The installer's own `go_back`, with everything that would touch the system replaced."""

import subprocess

from deploy.bundle import CHECKOUT

ON_A_FULL_CARD = """
source deploy/releases.sh
PREFIX=$1
ln() { return 1; }
systemctl() { echo "$*"; }
services_of() { echo eegd.service; }
systemd-sysusers() { :; }
reload() { :; }
sync() { :; }
go_back
"""


def test_a_full_card_does_not_leave_the_daemon_stopped(tmp_path):
    for link in ("current", "proven"):
        (tmp_path / f"{link}-release").mkdir()
        (tmp_path / link).symlink_to(f"{link}-release")
    command = ["bash", "-c", ON_A_FULL_CARD, "test", tmp_path]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "start eegd.service"
    assert (done.returncode, "could not go back" in done.stderr) == (1, True)
