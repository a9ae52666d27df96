#!/bin/bash
# Runs a command with Windows' CPython under Wine. Needs Debian's wine, and micromamba.
# All that it sets up is kept in build/windows.
set -euo pipefail
for program in wine micromamba; do
    command -v "$program" >/dev/null || { echo "$program is missing; see $0" >&2; exit 1; }
done
root=$(cd "$(dirname "$0")/../.." && pwd)
python=$root/build/windows/python
export WINEPREFIX=$root/build/windows/wine WINEDEBUG=-all
export WINEDLLOVERRIDES=ucrtbase=n,b  # Microsoft's C library, as Wine's lacks functions that NumPy calls

if [ ! -e "$python/ready" ]; then
    micromamba create -y -q -p "$python" --platform win-64 -c conda-forge python=3.12
    "$root/.venv/bin/python" -m pip wheel -q --no-deps -w "$python/wheels" antlr4-python3-runtime==4.9.3
    "$root/.venv/bin/python" -m pip install -q --target "$python/Lib/site-packages" --no-compile \
        --platform win_amd64 --python-version 3.12 --only-binary :all: --find-links "$python/wheels" \
        "$root" pytest colorama tzdata
    rm -r "$python"/Lib/site-packages/simstudy  # the checkout's is used
    # Two gaps of Wine: it has no WMI, and loses an empty message on a pipe.
    rm "$python/DLLs/_wmi.pyd"
    sed -i 's/send_bytes(b"")/send_bytes(b"0")/' \
        "$python/Lib/site-packages/joblib/externals/loky/process_executor.py"
    touch "$python/ready"
fi

export WINEPATH="Z:$python;Z:$python/Library/bin" PYTHONPATH="Z:$root"
# Python needs handles that Wine can wrap, which a terminal's and a file's are not.
wine "$python/python.exe" "$@" < <(:) 2>&1 | cat
