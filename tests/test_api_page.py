"""The tables of docs/api.md say what the protos and the code say."""

import re
from datetime import timedelta

from posfee.v1.access_pb2 import Role, required_role
from posfee.v1.records_pb2 import Record
from posfee_engine.ledger import limits
from posfee_gateway.api import METHODS
from tests.support.rig import ROOT

PAGE = (ROOT / "docs/api.md").read_text()
# By row, the limits in the order in which it gives them.
LIMITS = {
    "An ID": "MAX_ID_BYTES",
    "A `system:` account's ID": "MAX_SYSTEM_ID_BYTES",
    "A memo": "MAX_MEMO_BYTES",
    "A number": "MAX_NUMBER_CHARACTERS",
    "Decimal places": "MAX_ASSET_DECIMALS PRICE_PLACES FRACTION_PLACES RATE_PLACES",
    "An amount, balance or entry cost": "MAX_UNITS",
    "A price": "MAX_PRICE",
    "A position": "MAX_SIZE",
    "An instrument's longs, or its shorts": "MAX_SIDE_CONTRACTS",
    "A request": "MAX_REQUEST_BYTES MAX_BATCH_ROWS MAX_REQUEST_ITEMS MAX_REQUEST_FIELDS",
    "A ledger": "MAX_ASSETS MAX_INSTRUMENTS MAX_SCHEDULES MAX_CONSUMERS",
    "`max_mark_age`": "MAX_MARK_AGE",
    "Accounts named in a summary": "MAX_NAMED_ACCOUNTS",
    "A schedule": "MAX_SCHEDULE_ID_BYTES MAX_CRON_CHARACTERS MAX_GRACE",
    "A fee program": "MAX_TIERS MAX_WINDOW_DAYS MAX_REWARD_MULTIPLIER",
    "A fill": "MAX_LIQUIDATED_PARTIES",
    "A quote's leverage": "MAX_LEVERAGE",
    "A liquidity program": "MAX_PROVIDERS MAX_HYSTERESIS_EPOCHS MAX_FACTOR",
    "A liquidity shape": "MAX_SHAPE_ORDERS MAX_PROPORTION",
    "A book sample's duration": "MAX_SAMPLE_DURATION",
    "A page": "MAX_PAGE_SIZE MAX_REVENUE_ROWS",
    "A page token": "MAX_PAGE_TOKEN_BYTES",
    "A record filter": "MAX_KINDS",
    "`FindRequests`": "MAX_FOUND_REQUESTS",
}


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


def figures(cell):
    """Such as 1,000, 2^63 - 1, 64 MiB or 24 hours. A length of time is in seconds."""
    units = {"": 1, " MiB": 1 << 20, " hours": 3_600, " days": 86_400}
    found = re.findall(r"(\d[\d,]*)(?:\^(\d+))?( - 1)?( MiB| hours| days)?", cell)
    return [
        (int(base.replace(",", "")) ** int(power or 1) - bool(less_one)) * units[unit]
        for base, power, less_one, unit in found
    ]


def limit(name):
    value = (
        timedelta(limits.MAX_WINDOW_DAYS) if name == "MAX_WINDOW_DAYS" else getattr(limits, name)
    )
    return value.total_seconds() if isinstance(value, timedelta) else value


def test_the_table_of_limits_has_each_one_with_its_value():
    listed = {what: figures(most) for what, most in table("Limits")[1:]}
    assert listed == {what: list(map(limit, names.split())) for what, names in LIMITS.items()}
    declared = {name for name in vars(limits) if name.isupper()}
    assert declared - set(" ".join(LIMITS.values()).split()) == {"REQUEST_ID_LIFETIME"}
    assert f"For {limits.REQUEST_ID_LIFETIME.days} days" in PAGE
