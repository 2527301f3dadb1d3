"""The tables of docs/api.md say what the protos and the code say."""

import re

from posfee.v1.access_pb2 import Role, required_role
from posfee.v1.records_pb2 import Record
from posfee_gateway.api import METHODS
from tests.support.rig import ROOT

PAGE = (ROOT / "docs/api.md").read_text()


def table(heading):
    """The rows of the section's table, its header first."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def names(cell):
    return re.findall(r"`(\w+)`", cell)


def test_each_rpc_stands_under_its_service_and_role():
    (_, *roles), *rows = table("RPCs by role")
    listed = [
        (names(service)[0], f"ROLE_{role.upper()}", name)
        for service, *cells in rows
        for role, cell in zip(roles, cells, strict=True)
        for name in names(cell)
    ]
    assert sorted(listed) == sorted(
        (
            method.containing_service.name,
            Role.Name(method.GetOptions().Extensions[required_role]),
            name,
        )
        for name, method in METHODS.items()
    )


def test_the_glossary_has_each_kind_of_record():
    listed = [names(kind)[0] for kind, _ in table("Records")[1:]]
    kinds = Record.DESCRIPTOR.oneofs_by_name["kind"].fields
    assert sorted(listed) == sorted(kind.name for kind in kinds)


def test_each_reason_that_a_rule_or_a_commit_gives_is_listed():
    engine = ROOT / "engine/posfee_engine"
    folders = ("ledger", "rules", "records", "state", "reports")
    sources = [path for each in folders for path in engine.glob(f"{each}/**/*.py")]
    sources += [*engine.glob("*.py"), engine / "store/commit.py"]
    raised = r"(?:Refused|Denied|Unavailable|Exhausted|DataLoss|OutOfRange)\(\s*\"([A-Z_]+)\""
    reasons = {found for path in sources for found in re.findall(raised, path.read_text())}
    assert len(reasons) > 15
    assert reasons - {name for row in table("Errors") for name in names(row[1])} == set()
