# Sourced by the other scripts, which set $root. Brings .venv up to date with pyproject.toml and puts it first on PATH.
# The argument names the extras to install, such as "dev,dask".

prepare_environment() {
  local extras=${1:-} venv="$root/.venv" python
  # The path is part of the stamp, because a virtual environment does not survive being moved.
  local stamp="$venv/installed-${extras:-base}" wanted
  wanted="$root $(cksum < "$root/pyproject.toml")"
  if [ ! -x "$venv/bin/python" ] || [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    for python in ${PYTHON:-python3 python python3.14 python3.13 python3.12 python3.11} ""; do
      [ -n "$python" ] && "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    if [ -z "$python" ]; then
      echo "ftps-stim needs Python 3.11 or later, and found none. Install it, or set PYTHON to its path." >&2
      exit 2
    fi
    echo "Setting up $venv, which takes a minute." >&2
    "$python" - "$venv" "$root${extras:+[$extras]}" "$stamp" "$wanted" >&2 <<'PYTHON'
import fcntl, os, pathlib, subprocess, sys

venv, project, stamp, wanted = sys.argv[1:]
os.makedirs(venv, exist_ok=True)
# The jobs of an array all start at once. The first installs, and the others find that done.
with open(f"{venv}/lock", "w") as lock:
    fcntl.flock(lock, fcntl.LOCK_EX)
    python, stamp = f"{venv}/bin/python", pathlib.Path(stamp)
    if os.path.exists(python) and stamp.exists() and stamp.read_text() == wanted:
        sys.exit()
    works = os.path.exists(python) and subprocess.run([python, "-m", "pip", "-V"], capture_output=True).returncode == 0
    if not works:
        for old in pathlib.Path(venv).glob("installed-*"):
            old.unlink()
        for link in pathlib.Path(venv).glob("bin/python*"):
            link.unlink()
        if subprocess.call([sys.executable, "-m", "venv", venv]):
            sys.exit("Python could not make a virtual environment. On Debian or Ubuntu, install python3-venv.")
    if subprocess.call([python, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", project]):
        sys.exit("The installation failed. Mend the cause above and run the same command again.")
    stamp.write_text(wanted)
PYTHON
  fi
  export PATH="$venv/bin:$PATH"
}
