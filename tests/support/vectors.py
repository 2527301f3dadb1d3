"""Numbers from other systems, read from the folder that POSFEE_VECTORS names."""

import json
import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("POSFEE_VECTORS", Path(__file__).parents[2] / "../shared/vectors"))


def cases(file_name, extract):
    """One pytest parameter for each (ID, case) that `extract` finds in a JSON file."""
    path = FOLDER / file_name
    if not path.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=absent(file_name)))]
    return [pytest.param(case, id=name) for name, case in extract(json.loads(path.read_text()))]


def absent(file_name):
    return f"{file_name} is not in the folder named by POSFEE_VECTORS"
