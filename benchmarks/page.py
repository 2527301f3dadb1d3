"""Writing a run's figures into docs/performance.md, between the comments that mark their places."""

import os
import platform
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from benchmarks import capacity
from benchmarks.baselines import postgres_binaries
from benchmarks.report import HEADER, Row, table
from tests.support.processes import redis_binary
from tests.support.rig import ROOT, run

PAGE, CHART = ROOT / "docs/performance.md", ROOT / "docs/round.svg"


def write(measured: Sequence[Row], *, whole: bool, page: Path = PAGE) -> None:
    """A whole run replaces the table. A run of some rows replaces those, and leaves the rest."""
    text = page.read_text()
    kept = [] if whole else rows_of(text)
    rows = list({row.work: row for row in (*kept, *measured)}.values())
    blocks = {"machine": _machine(), "results": table(HEADER, rows), **capacity.tables(rows)}
    for name, block in blocks.items():
        before, _, after = _split(text, name)
        text = f"{before}{block}\n{after}"
    page.write_text(text)


def rows_of(text: str) -> list[Row]:
    lines = block_of(text, "results").splitlines()[2:]
    return [Row(*(cell.strip() for cell in line.split("|")[1:-1])) for line in lines]


def block_of(text: str, name: str) -> str:
    return _split(text, name)[1].strip()


def _split(text: str, name: str) -> tuple[str, str, str]:
    """The blank lines let Markdown tell the comments from the block."""
    opening, closing = f"<!-- {name}: written by make bench -->\n\n", "\n<!-- end -->"
    start = text.index(opening) + len(opening)
    end = text.index(closing, start)
    return text[:start], text[start:end], text[end:]


def _machine() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = f"{len(os.sched_getaffinity(0))} cores of {names[0] if names else platform.machine()}"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    server, version = re.findall(r"(\w+) server v=(\S+)", _version_of(redis_binary()))[0]
    programs = [
        f"Python {platform.python_version()}",
        f"{server} {version}",
        f"DuckDB {metadata.version('duckdb')}",
    ]
    if binaries := postgres_binaries():
        programs.append(f"PostgreSQL {_version_of(binaries / 'initdb').split()[2]}")
    return f"- Machine: {cores}, {memory:.0f} GiB.\n- Software: {', '.join(programs)}."


def _version_of(program: object) -> str:
    return str(run(program, "--version").stdout)
