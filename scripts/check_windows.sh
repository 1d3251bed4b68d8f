#!/usr/bin/env bash
# Cross-builds a wheel for Windows on Debian, installs it into a Windows Python, and tests it under
# Wine. Any arguments replace those that choose the tests. A later run reuses .venv-windows.
set -euo pipefail
root=$PWD
work=$root/.venv-windows
drive=$work/wine/drive_c
gcc=x86_64-w64-mingw32-gcc
version=$(python -c 'import sysconfig; print(sysconfig.get_python_version())')
export WINEPREFIX=$work/wine WINEDEBUG=-all
# Wine's C library lacks functions that NumPy needs, so it uses Microsoft's, from Python's folder.
# It installs neither .NET nor a browser, adds no menus, and starts no debugger after a crash.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml,winemenubuilder.exe,winedbg.exe="
export LC_ALL=C.UTF-8 # Wine stores file names in this encoding. Windows' own stays cp1252.
unset PYTHONDONTWRITEBYTECODE PYTHONPATH PYTHONUTF8 PYTHONIOENCODING DISPLAY

install_tools() {
    if ! command -v micromamba >/dev/null; then
        echo "Install micromamba, which fetches conda-forge's Python for Windows." >&2
        exit 1
    fi
    if ! command -v wine >/dev/null || ! command -v $gcc >/dev/null || [ ! -x /bin/ip ]; then
        as_root=$([ "$(id -u)" = 0 ] || echo sudo)
        $as_root apt-get update -qq
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            wine wine64 gcc-mingw-w64-x86-64-win32 iproute2 >/dev/null
    fi
}

# Runs a command beside a Wine server of its own, with a loopback network and no other. The
# standard streams are pipes, since Python cannot start if Wine 8 gives it files for them.
offline() {
    # shellcheck disable=SC2016
    : | unshare --net --map-root-user bash -ec '
        ip link set lo up
        unset AWS_CA_BUNDLE REQUESTS_CA_BUNDLE SSL_CERT_FILE # These name files that Wine cannot see.
        trap "wineserver --kill; wineserver --wait" EXIT
        wineserver --persistent
        wine wineboot >/dev/null 2>&1
        "$@"' offline "$@" 2>&1 | cat
}

make_windows() {
    rm -rf "$work"
    mkdir -p "$WINEPREFIX"
    offline wine winecfg -v win10
    rm "$WINEPREFIX/dosdevices/z:" # Windows has no drive that holds Linux's files.
    # Wine 8 lacks the DLL from which Rust, and so Polars, takes random numbers. Windows 10 has it.
    $gcc -shared -x c - -ladvapi32 -o "$drive/windows/system32/bcryptprimitives.dll" <<'C'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL ProcessPrng(BYTE *data, SIZE_T size) { return RtlGenRandom(data, size); }
C
    CONDA_OVERRIDE_WIN=10 micromamba create --yes --quiet --always-copy --platform win-64 \
        --prefix "$drive/python" -c conda-forge "python=$version"
    # A virtual environment starts Python through a launcher, which helper processes must survive.
    (cd "$drive" && offline wine 'C:\python\python.exe' -m venv 'C:\venv')
    touch "$work/made"
}

# setup.py runs on this Python, and is told the platform, the compiler and the headers of the other.
build_wheel() {
    mkdir -p "$work/source/build"
    rm -rf "$work"/source/{ecp_polars,cython_ext} "$drive/wheel"
    find "$work/source/build" -path '*/ecp_polars/*' -type f ! -name '*.pyd' -delete
    tar c --exclude '*.so' --exclude __pycache__ cython_ext ecp_polars setup.py pyproject.toml \
        README.md LICENSE | tar x -C "$work/source"
    printf '[build_ext]\ninclude_dirs = %s\nlink_objects = %s\n' \
        "$drive/python/include" "$drive/python/python${version/./}.dll" >"$work/source/setup.cfg"
    CC=$gcc _PYTHON_HOST_PLATFORM=win-amd64 SETUPTOOLS_EXT_SUFFIX=".cp${version/./}-win_amd64.pyd" \
        python -m pip wheel --quiet --no-deps --no-build-isolation -w "$drive/wheel" "$work/source"
}

# uv fetches the dependencies. Windows' own pip then checks them, and makes ecp-polars.exe.
install_wheel() {
    uv pip install --quiet --link-mode copy --python-platform x86_64-pc-windows-msvc \
        --target "$drive/venv/Lib/site-packages" -r pyproject.toml --extra cli --extra cloud \
        hypothesis "markdown-it-py[linkify]" "moto[server]" pandas psutil pytest "s3fs>=2025.1" \
        scipy xlsxwriter
    local pip=(offline wine "$python" -m pip --quiet --disable-pip-version-check)
    cd "$drive"
    "${pip[@]}" uninstall --yes ecp-polars >/dev/null
    "${pip[@]}" install --no-index wheel/*.whl
}

python='C:\venv\Scripts\python.exe'
install_tools
[ -e "$work/made" ] || make_windows
build_wheel
install_wheel

# Only the tests are copied, so that they import the wheel and not the checkout.
rm -rf "$drive/checks" "$drive/exchange"
mkdir "$drive/checks" "$drive/exchange"
cp -r "$root"/{tests,scripts,benchmarks,examples,docs,pyproject.toml} "$drive/checks"
cd "$drive/checks"
offline wine --version
offline wine "$python" -c "import sys, numpy, polars, ecp_polars._kernels as k
print(sys.version, 'NumPy', numpy.__version__, 'Polars', polars.__version__, k.available())"
pytest=(offline wine "$python" -m pytest -q)
if [ $# -gt 0 ]; then
    "${pytest[@]}" "$@"
    exit
fi

left_out=(
    --ignore-glob='*airflow*' --ignore=tests/test_help.py # Airflow does not run on Windows.
    --ignore=tests/sql                                    # Only Airflow's operators use SQL.
    --ignore=tests/test_{docs,workflow}.py                # Their examples are for bash.
    --ignore=tests/report/test_browser.py                 # Wine has no browser.
)
status=0
"${pytest[@]}" "${left_out[@]}" tests || status=1
# Of the slow tests, those of signals, processes, crashes and each instruction set.
"${pytest[@]}" -m slow tests/{kernels,frames/test_helper_processes.py,methods/test_long_runs.py} \
    tests/tracking/test_crashes.py || status=1

cd "$drive/exchange"
PYTHONPATH=$root offline python -m scripts.compare_systems wine 'C:\venv\Scripts\ecp-polars.exe'
exit $status
