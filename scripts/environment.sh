# Sourced by the other scripts. `environment NAME [EXTRAS]` makes or refreshes a virtual environment
# in the user's cache and puts it first on PATH. Set PYTHON to choose the interpreter.

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

environment() {
    local python="${PYTHON:-python3}" version folder wanted
    version="$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')"
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "jaxev needs Python 3.11 or later, not $version; set PYTHON to choose one" >&2
        exit 2
    fi
    folder="${XDG_CACHE_HOME:-$HOME/.cache}/jaxev-environments/$(printf %s "$root" | cksum | cut -d' ' -f1)-$1-$version"
    wanted="$(cksum < "$root/pyproject.toml")"
    if [[ "$(cat "$folder/installed" 2> /dev/null)" != "$wanted" ]]; then
        echo "Setting up $folder ..." >&2
        "$python" -m venv "$folder"
        "$folder/bin/python" -m pip install --quiet --disable-pip-version-check -e "$root${2:+[$2]}" >&2
        echo "$wanted" > "$folder/installed"
    fi
    export PATH="$folder/bin:$PATH"
}
