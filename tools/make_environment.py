"""Make the checkout's .venv, or bring it up to date: `make_environment.py [EXTRA]`.

It needs only the standard library, and not even `ensurepip`, which Debian's Python lacks.
"""

import fcntl
import hashlib
import importlib.util
import json
import os
import re
import subprocess
import sys
import tempfile
import urllib.parse
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / "bin" / "python"
PIP_INSTALLER = "https://bootstrap.pypa.io/get-pip.py"


def succeeds(*command: object) -> bool:
    try:
        return subprocess.run(list(map(str, command)), capture_output=True).returncode == 0
    except OSError:
        return False


def download_pip(index: str, folder: Path) -> Path:
    """pip's newest wheel for this Python, from a mirror."""
    request = urllib.request.Request(f"{index}/pip/", headers={"Accept": "text/html"})
    with urllib.request.urlopen(request, timeout=60) as page:
        links = re.findall(
            r'href="([^"#]*pip-(25(?:\.\d+)+)-py3-none-any\.whl)#sha256=(\w+)', page.read().decode()
        )
        if not links:
            raise OSError(f"{index} offers no pip")
        link, _, digest = max(links, key=lambda found: [int(n) for n in found[1].split(".")])
        address = urllib.parse.urljoin(page.url, link)
    with urllib.request.urlopen(address, timeout=60) as download:
        content = download.read()
    if hashlib.sha256(content).hexdigest() != digest:
        raise OSError(f"{address} does not match its checksum")
    wheel = folder / link.rpartition("/")[2]
    wheel.write_bytes(content)
    return wheel


def ensure_pip() -> None:
    if succeeds(PYTHON, "-m", "pip", "--version") or succeeds(PYTHON, "-m", "ensurepip"):
        return
    if importlib.util.find_spec("pip") and succeeds(
        sys.executable, "-m", "pip", "--python", PYTHON, "install", "pip"
    ):
        return
    with tempfile.TemporaryDirectory() as scratch:
        if index := os.environ.get("PIP_INDEX_URL"):
            wheel = download_pip(index.rstrip("/"), Path(scratch))
            subprocess.run([PYTHON, wheel / "pip", "install", "--quiet", wheel], check=True)
        else:
            script, _ = urllib.request.urlretrieve(PIP_INSTALLER, Path(scratch, "get-pip.py"))
            subprocess.run([PYTHON, script, "--quiet"], check=True)


def main(extras: list[str]) -> None:
    FOLDER.mkdir(exist_ok=True)
    receipt = FOLDER / "installed.json"
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    with (FOLDER / "install.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if PYTHON.exists() and receipt.exists():
            installed = json.loads(receipt.read_text() or "{}").get(wanted)
            if installed is not None and set(extras) <= set(installed):
                return
        print(f"Installing Farfield's dependencies into {FOLDER}, once.", flush=True)
        if not succeeds(PYTHON, "-V"):
            for link in FOLDER.glob("bin/python*"):  # Left by a Python that is gone.
                link.unlink()
            venv.create(FOLDER, symlinks=True)
        ensure_pip()
        target = f".[{','.join(extras)}]" if extras else "."
        options = ["--quiet", "--disable-pip-version-check", "--prefer-binary"]
        subprocess.run(
            [PYTHON, "-m", "pip", "install", *options, "-e", target], cwd=ROOT, check=True
        )
        receipt.write_text(json.dumps({wanted: extras}))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Cannot set up {FOLDER}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
