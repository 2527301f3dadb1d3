"""Prints constraints.txt with each of posfee's own dependencies at the oldest that it allows."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def name_in(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


lines = (ROOT / "constraints.txt").read_text().splitlines()
pins = {name_in(line): line for line in lines if not line.startswith("#")}
for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
    if not (bound := re.search(r">=([\w.]+)", requirement)):
        raise SystemExit(f"pyproject.toml gives no lower bound in {requirement!r}")
    pins[name_in(requirement)] = f"{name_in(requirement)}=={bound[1]}"
print("\n".join(pins.values()))
