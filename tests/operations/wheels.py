"""Installing the package outside the checkout."""

import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")
FEW_CLAIMS = 800
"""Too few deaths for the joint model, which spares an installed package compiling the sampler."""


def install(folder, source):
    """Into a new environment, which borrows this one's libraries but not its editable package."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    command = [UV, "pip", "install", "--quiet", "--no-deps", "--python", folder / "bin/python", source]
    subprocess.run(command, cwd=folder, check=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return packages / "pipeline"


def read_only_wheel(folder):
    subprocess.run([UV, "build", "--quiet", "--out-dir", folder, ROOT], check=True)
    package = install(folder / "env", *folder.glob("*.whl"))
    # Root may write anywhere, so a file stands where each cache folder would go.
    for parent in {file.parent for file in package.rglob("*.py")}:
        (parent / "__pycache__").touch()
