"""Prints what pyproject.toml declares, for .ci/wheel: `least`, `test-requires`, or `test-command`."""

import sys
import tomllib
from pathlib import Path

root = Path(__file__).resolve().parents[1]
settings = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))
wheels = settings["tool"]["cibuildwheel"]
answers = {
    "least": "\n".join(each.replace(">=", "==") for each in settings["project"]["dependencies"]),
    "test-requires": "\n".join(wheels["test-requires"]),
    "test-command": wheels["test-command"].replace("{project}", str(root)),
}
print(answers[sys.argv[1]])
