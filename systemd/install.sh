#!/usr/bin/env bash
# Installs mgcc as a service on a Debian-like machine. Run it again to upgrade: the site file and the data are kept.
set -euo pipefail

usage() {
    cat <<'END'
Usage: sudo systemd/install.sh [--wheels DIR] [--root DIR]

  --wheels DIR  Install from a folder made by `make wheels`, without the internet.
  --root DIR    Install under DIR instead of /, and start nothing.

Set PYTHON to choose an interpreter (3.11 or newer) that lies outside any home directory.
END
}
fail() { echo "install.sh: $1" >&2; exit "${2:-1}"; }

here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
root="" wheels=""
while [ $# -gt 0 ]; do
    case $1 in
        --root) root=$(realpath -m "${2:?--root needs a folder}"); shift 2 ;;
        --wheels) wheels=$(realpath -e "${2:?--wheels needs a folder}"); shift 2 ;;
        -h | --help) usage; exit ;;
        *) usage >&2; fail "unknown option '$1'" 2 ;;
    esac
done
root=${root%/}

[ "$(id -u)" = 0 ] || fail "run it as root, with sudo"
command -v systemd-sysusers >/dev/null || fail "this machine has no systemd"
"$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "needs Python 3.11 or newer with venv; try: apt-get install python3-venv"
case $root$("$python" -c 'import sys; print(sys.base_prefix)') in
    /root/* | /home/*) [ -n "$root" ] || fail "the service cannot reach a Python in a home directory; set PYTHON=/usr/bin/python3" ;;
esac
umask 022

# Each install gets its own environment, so a failed upgrade leaves the running one whole.
home=$root/opt/mgcc site=$root/etc/mgcc/site.yaml
mkdir -p "$home" "$root/etc/mgcc" "$root/etc/sysusers.d" "$root/etc/systemd/system" "$root/usr/local/bin"
release=$(mktemp -d "$home/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"$python" -m venv "$release"
install=("$release/bin/pip" install --quiet --disable-pip-version-check)
if [ -n "$wheels" ]; then
    "${install[@]}" --no-index --find-links "$wheels" mgcc
else
    "${install[@]}" --constraint "$here/../constraints.txt" "$here/.."
fi

[ -e "$site" ] || "$release/bin/mgcc" init "$site" >/dev/null
"$release/bin/mgcc" check "$site" >/dev/null || fail "the new version refuses $site; nothing was changed"

echo 'u mgcc - "Microgrid central controller" /var/lib/mgcc' >"$root/etc/sysusers.d/mgcc.conf"
grep -qs '^dialout:' "$root/etc/group" || echo 'g dialout -' >>"$root/etc/sysusers.d/mgcc.conf"
systemd-sysusers ${root:+--root "$root"} mgcc.conf
cp "$here/mgcc.service" "$here/mgcc-simulator.service" "$root/etc/systemd/system/"

trap - EXIT
[ ! -L "$home/current" ] || ln -sfn "$(readlink "$home/current")" "$home/previous"
ln -sfn "$(basename "$release")" "$home/current"
ln -sfn ../../../opt/mgcc/current/bin/mgcc "$root/usr/local/bin/mgcc"
for old in "$home"/release-*; do
    [ "$old" -ef "$home/current" ] || [ "$old" -ef "$home/previous" ] || rm -rf "$old"
done

systemctl ${root:+--root "$root"} --quiet enable mgcc.service
if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload
    systemctl restart mgcc.service
fi
echo "Installed $("$release/bin/mgcc" --version). Describe your plant in $site, then: systemctl reload mgcc"
