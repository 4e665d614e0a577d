#!/bin/sh
# Make sure that ngspice or chromium is there: install it with apt, or print the command for this system.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

has_libngspice() {
    [ -n "${CIRCUITOPT_LIBNGSPICE:-}" ] && return 0
    PATH="$PATH:/sbin:/usr/sbin" ldconfig -p 2>/dev/null | grep -q libngspice && return 0
    for folder in /opt/homebrew/lib /usr/local/lib "${CONDA_PREFIX:-/usr}/lib"; do
        ls "$folder"/libngspice* >/dev/null 2>&1 && return 0
    done
    return 1
}

case "$1" in
ngspice)
    has ngspice && has_libngspice && exit 0
    apt="ngspice libngspice0" dnf="ngspice libngspice" brew="ngspice libngspice"
    ;;
chromium)
    { has chromium || has chromium-browser || has google-chrome; } && exit 0
    [ -n "${CIRCUITOPT_CHROMIUM:-}" ] && exit 0
    apt="chromium" dnf="chromium" brew="--cask chromium"
    ;;
esac

if has apt-get; then
    if [ "$(id -u)" -eq 0 ]; then as_root=""; else as_root="sudo"; fi
    echo "Installing $apt"
    $as_root apt-get update -qq
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $apt >/dev/null
    exit 0
fi

echo "The tests need $1. Install it, then run make again:" >&2
if has dnf; then
    echo "  sudo dnf install $dnf" >&2
elif has brew; then
    echo "  brew install $brew" >&2
else
    echo "  the packages $apt, or what this system calls them" >&2
fi
exit 1
