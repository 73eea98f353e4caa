#!/bin/bash
# Builds releases of eegd, and switches between them. install.sh reads it, and the updater runs it.
#
# A release is a virtual environment, with the system's files in root/ and its installer in
# installer/. The link `current` names the release in use, `proven` the last one that stayed up,
# and `previous` the one that was proven before that.
set -euo pipefail
umask 022

SOURCE=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
PYTHON=${PYTHON:-/usr/bin/python3}
PREFIX=/opt/eegd
CONFIG=/etc/eegd/eegd.toml
TRIAL_S=25 # Longer than the watchdog waits.
PACKAGES=(alsa-utils ca-certificates libportaudio2 minisign python3-venv udev)
PACKAGES+=(gcc libc6-dev libsystemd-dev pkg-config python3-dev) # To build spidev and systemd-python.
EXTRAS=plot,spi,sounds,systemd
units=()

say() { echo "eegd: $*"; }
die() { say "$*" >&2 || :; exit 1; }
release_of() { readlink -e "$PREFIX/$1" || true; }
point() { ln -sfn "$2" "$PREFIX/$1.new" && mv -T "$PREFIX/$1.new" "$PREFIX/$1"; }

version_of() {
    local info=("$1"/lib/python*/site-packages/eegd-*.dist-info)
    [[ ! -d ${info[0]} ]] || basename "${info[0]}" .dist-info | cut -d- -f2
}

kind_of() {
    if [[ -d $1/root/etc/eegd-broker ]]; then
        echo standalone
    elif [[ -e $1/root/etc/sysusers.d/eegd-server.conf ]]; then
        echo server
    else
        echo device
    fi
}

install_packages() {
    if [[ -x $PYTHON ]] && ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        die "$PYTHON is older than Python 3.11; use bookworm or later"
    fi
    local found wanted=("${PACKAGES[@]}")
    [[ $1 == device ]] || wanted+=(mosquitto openssl)
    found=$(dpkg-query -Wf '${db:Status-Status}\n' "${wanted[@]}" 2>&1 | grep -cx installed) || :
    ((found < ${#wanted[@]})) || return 0
    say "installing ${wanted[*]}"
    apt-get -qq update || die "apt could not fetch its package lists"
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 \
        install --no-install-recommends "${wanted[@]}" >/dev/null || die "apt failed"
}

# Builds a release of some kind in an empty folder, from a checkout or from a bundle's files.
build() {
    local kind=${2:-device}
    install_packages "$kind"
    say "building $1"
    [[ $kind == device ]] || EXTRAS+=,console,hl7,oidc
    if [[ -d $SOURCE/locks ]]; then
        install_wheels "$1"
    else
        "$PYTHON" -m venv "$1" &&
            "$1/bin/pip" install --quiet --disable-pip-version-check "${SOURCE}[$EXTRAS]"
    fi || die "the build failed; the service was not touched"
    add_system_files "$1" "$kind"
    mkdir "$1/installer"
    cp --recursive "$SOURCE"/{deploy,systemd} "$1/installer"
    chmod --recursive a+rX,go-w "$1/installer"
    sync --file-system "$1"
}

# Nothing is taken from an index, or without its hash. Libraries that have not changed are shared
# with the release in use, which spares a Pi minutes of work and its card half a gigabyte.
install_wheels() {
    local target pip=("$1/bin/python" -m pip --isolated install --quiet --no-cache-dir)
    pip+=(--disable-pip-version-check --no-index --find-links "$SOURCE/wheels")
    pip+=(--require-hashes --no-deps --no-build-isolation --use-pep517)
    target=$(uname -m)-$("$PYTHON" -c 'import sys; print(*sys.version_info[:2], sep=".")')
    [[ -e $SOURCE/locks/$target.txt ]] || die "the bundle has no libraries for $target"
    { echo "# $target" && cat "$SOURCE/locks/$target"{,.source}.txt; } >"$1/libraries.txt" || return
    if cmp --quiet {"$PREFIX/current","$1"}/libraries.txt; then
        cp --archive --link "$PREFIX/current/lib" "$1" && "$PYTHON" -m venv --without-pip "$1" || return
    else
        "$PYTHON" -m venv "$1" && "${pip[@]}" -r "$SOURCE/locks/$target.txt" &&
            "${pip[@]}" -r "$SOURCE/locks/$target.source.txt" || return
    fi
    "${pip[@]}" --force-reinstall -r "$SOURCE/locks/eegd.txt" || return
    # A release that could not update itself would be the device's last.
    "$1/bin/python" -P -c 'import eegd.cli.commands.update, eegd.daemon.updating.updater'
}

add_system_files() {
    local etc=$1/root/etc own=$SOURCE/deploy/$2
    local add_units=(install -Dm644 -t "$etc/systemd/system")
    if [[ $2 != server ]]; then
        "${add_units[@]}" "$SOURCE/systemd/eegd.service"
        install -Dm644 "$SOURCE/systemd/eegd.sysusers" "$etc/sysusers.d/eegd.conf"
        install -Dm644 "$SOURCE/deploy/99-eegd.rules" "$etc/udev/rules.d/99-eegd.rules"
    fi
    if [[ $2 == device ]]; then
        "${add_units[@]}" "$SOURCE"/systemd/eegd-{enrol.service,update.service,update.path}
    else
        "${add_units[@]}" "$own"/*.service
        install -Dm644 "$own/sysusers" "$etc/sysusers.d/eegd-$2.conf"
    fi
    [[ $2 != standalone ]] || install -Dm644 -t "$etc/eegd-broker" "$own"/{*.conf,acl,*.toml}
}

# Where a release's files go in the system.
files_of() { [[ ! -d $1/root ]] || find "$1/root" -type f -printf '/%P\n'; }
units_of() { files_of "$1" | sed -n 's|^/etc/systemd/system/||p' | sort; }
# The units that run all the time. The updater may be what is switching, so it is never stopped.
services_of() { units_of "$1" | sed '/^eegd-\(update\|enrol\)\./d'; }

reload() {
    systemctl daemon-reload
    if [[ -S /run/udev/control ]]; then
        udevadm control --reload
        udevadm trigger --settle --action=add --subsystem-match={usb-serial,tty,gpio,spidev} || :
    fi
}

# The services are stopped first, so that no process mixes two releases.
switch_to() {
    local old file unit
    old=$(release_of current)
    # shellcheck disable=SC2046 # Units' names hold no space.
    [[ -z $old ]] || systemctl stop $(services_of "$old") || :
    for unit in $(units_of "$old"); do
        [[ -e $1/root/etc/systemd/system/$unit ]] || systemctl disable --quiet --now "$unit" || :
    done
    point current "$1"
    for file in $(files_of "$1"); do # A power cut must not leave the updater's own unit empty.
        install -Dm644 "$1/root$file" "$file.new" && sync "$file.new" && mv "$file.new" "$file"
    done
    for file in $(files_of "$old"); do [[ -e $1/root$file ]] || rm -f "$file"; done
    ln -sfn "$PREFIX/current/bin/eegd" /usr/local/bin/eegd
    systemd-sysusers "$1"/root/etc/sysusers.d/*
    reload
    # shellcheck disable=SC2046
    systemctl enable --quiet $(units_of "$1")
    [[ ! -e /etc/systemd/system/eegd-update.path ]] || systemctl start eegd-update.path
    mapfile -t units < <(services_of "$1")
    sync --file-system /etc
}

stays_up() {
    systemctl start "${units[@]}" 2>/dev/null || return 1
    local first second show=(systemctl show "--property=InvocationID,ActiveState" "${units[@]}")
    first=$("${show[@]}")
    say "started; watching it for $TRIAL_S s"
    for ((second = 0; second < TRIAL_S; second++)); do
        sleep 1
        [[ $("${show[@]}") == "$first" ]] || return 1
    done
    [[ $(grep -cx ActiveState=active <<<"$first") == "${#units[@]}" ]]
}

# Switches to a release, and watches it. If it fails, this prints its log and its own last words.
try() {
    switch_to "$1"
    local log=(journalctl --quiet --output=cat --no-pager "--since=@$EPOCHSECONDS")
    stays_up && return
    "${log[@]}" "${units[@]/#/--unit=}" | tail -20 >&2
    "${log[@]}" "${units[@]/#/_SYSTEMD_UNIT=}" | tail -1 | grep . >&2 || say "it said nothing" >&2
    exit 1
}

# Makes a release the proven one. One that was left by going back is not kept, nor one of another
# kind, which the config no longer suits.
keep() {
    local old
    old=$(release_of proven)
    if [[ $old && ! $1 -ef $PREFIX/previous && $(kind_of "$old") == "$(kind_of "$1")" ]]; then
        point previous "$old"
    fi
    point proven "$1"
    [[ $PREFIX/previous -ef $old ]] || rm -f "$PREFIX/previous"
    sync --file-system "$PREFIX"
}

go_back() {
    local outcome="went back to the previous version, which"
    switch_to "$(release_of proven)" || : # A full card must not leave the services stopped.
    [[ $PREFIX/current -ef $PREFIX/proven ]] || outcome="could not go back; the version on trial"
    if systemctl start "${units[@]}" 2>/dev/null; then
        say "$outcome is running" >&2
        [[ $PREFIX/current -ef $PREFIX/proven ]]
    else
        say "$outcome does not start either; check $CONFIG" >&2
        return 1
    fi
}

tidy() {
    local release link
    for release in "$PREFIX"/releases/*; do
        for link in current proven previous; do [[ ! $release -ef $PREFIX/$link ]] || continue 2; done
        rm -rf "$release"
    done
}

# An older updater runs a newer bundle's `build FOLDER`, so that call must keep working.
if [[ ${BASH_SOURCE[0]} == "$0" ]]; then
    case ${1:-} in
    build | try | keep | go_back | tidy) "$@" ;;
    *) die "run install.sh; this script is a part of it" ;;
    esac
fi
