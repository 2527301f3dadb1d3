"""The capacity plan's tables, worked out from the measured rows."""

import re
from collections.abc import Mapping, Sequence

from benchmarks.report import Figure, Row, table

_POSITIONS, _ROUNDS, _FILLS, _SAMPLES = 1_000_000, 24, 10_000_000, 86_400
_ID_DAYS = 7
_LARGE_BOOK, _LEDGERS = 10_000_000, 10

_Figures = Mapping[str, float]


def tables(rows: Sequence[Row]) -> dict[str, str]:
    """By the name of each one's place on the page."""
    figures = {row.work: _number(row.measured) for row in rows if row.work in set(Figure)}
    if missing := [each.value for each in Figure if each not in figures]:
        unknown = f"This cannot be worked out until these are measured: {'; '.join(missing)}."
        return dict.fromkeys(("day", "choices", "ten ledgers"), unknown)
    return {"day": _day(figures), "choices": _choices(figures), "ten ledgers": _ten(figures)}


def _day(each: _Figures) -> str:
    rounds = _ROUNDS * _POSITIONS * each[Figure.RECORD]
    fills = _FILLS * (each[Figure.FILL] - each[Figure.TRADE_ID])
    ids, summaries = _FILLS * each[Figure.TRADE_ID], _ROUNDS * each[Figure.SUMMARY]
    return table(
        ("What Redis holds", "How to work it out", "Added each day", "Kept for", "At any time"),
        [
            (
                "The rounds' records",
                f"{_ROUNDS} x {_POSITIONS:,} x the memory for a record",
                *_kept(rounds, days=1),
            ),
            (
                "The fills' records",
                f"{_FILLS:,} x the memory for a fill in a batch, less its trade ID",
                *_kept(fills, days=1),
            ),
            (
                "Trade IDs that count up",
                f"{_FILLS:,} x the memory for a trade ID",
                *_kept(ids, _ID_DAYS),
            ),
            (
                "Round summaries",
                f"{_ROUNDS} x a round's summary",
                _size(summaries),
                "No limit",
                f"{_size(365 * summaries)} more each year",
            ),
        ],
    )


def _choices(each: _Figures) -> str:
    def with_ids(fill: Figure, its_id: Figure) -> tuple[str, str]:
        day, ids = _FILLS * each[fill], _FILLS * each[its_id]
        return _size(day), _size(day + (_ID_DAYS - 1) * ids)

    samples = _size(_SAMPLES * each[Figure.SAMPLE])
    return table(
        ("Traffic", "Added each day", "At any time, with 7 days of IDs"),
        [
            ("The fills above", *with_ids(Figure.FILL, Figure.TRADE_ID)),
            ("The same with UUIDs as trade IDs", *with_ids(Figure.UUID_FILL, Figure.UUID)),
            ("The same, one fill a call", *with_ids(Figure.LONE_FILL, Figure.REQUEST_ID)),
            ("A book sample of 100 providers every second, on one instrument", samples, samples),
        ],
    )


def _ten(each: _Figures) -> str:
    gateway, records = (_LARGE_BOOK * each[it] for it in (Figure.PEAK_MEMORY, Figure.RECORD))
    per_ledger = {
        ("Memory for two gateways", f"2 x {_LARGE_BOOK:,} x the peak for a position"): 2 * gateway,
        ("Redis for one round's records", f"{_LARGE_BOOK:,} x the memory for a record"): records,
        ("Redis for a day of hourly rounds", f"{_ROUNDS} times that"): _ROUNDS * records,
    }
    return table(
        ("What", "How to work it out", "Each ledger", "All ten"),
        [(*words, _size(size), _size(_LEDGERS * size)) for words, size in per_ledger.items()],
    )


def _kept(daily: float, days: int) -> tuple[str, str, str]:
    return _size(daily), "1 day" if days == 1 else f"{days} days", _size(days * daily)


def _number(measured: str) -> float:
    return float(re.findall(r"[\d,.]+", measured)[0].replace(",", ""))


def _size(count: float) -> str:
    """To two significant digits."""
    rounded = float(f"{count:.2g}")
    for unit, scale in (("TB", 10**12), ("GB", 10**9), ("MB", 10**6)):
        if rounded >= scale:
            return f"{rounded / scale:g} {unit}"
    return f"{rounded / 10**3:g} kB"
