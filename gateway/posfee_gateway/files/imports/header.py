"""Matching a file's titles to our columns, and advising where they do not match."""

import difflib
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from posfee_gateway.files.imports.cells import DecimalMark
from posfee_gateway.files.imports.columns import Columns, simplified
from posfee_gateway.files.imports.problems import BadFile, Problems


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is worked out from it."""

    encoding: str = ""
    decimal: DecimalMark | None = None
    ignored_columns: Sequence[str] = ()
    # Our column for a title of theirs, and a value for each column that the file lacks.
    renamed: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    # The sheet of a workbook, or the list of a JSON document, if it has several.
    part: str = ""


class Nested(str):
    """The title of a value inside a JSON object's object, such as position.coin."""


# Ignoring one of these could turn a short into a long, or a withdrawal into a deposit.
_MEANINGFUL = re.compile(
    r".*(side|type|direction)|sign|kind|action|operation|status|state|drcr"
    r"|(is)?(long|short|buy|sell|debit|credit|deposit|withdrawal)|longshort|buysell|bs|ls"
    r"|units?|currency|multiplier|scale"
)
_HARMLESS = {
    *("name", "description", "note", "notes", "comment", "comments", "remark", "remarks"),
    *("margintype", "insttype", "instrumenttype", "accounttype", "ordertype", "ordtype"),
}
# What exchanges call our columns, likeliest first. These are suggested, and never assumed.
_OTHER_NAMES = {
    "account_id": "userid uid user account accountname subaccount customerid customer clientid "
    "client wallet address trader",
    "instrument_id": "symbol instid instrument instrumentname market contract ticker pair coin",
    "asset_id": "asset ccy currency coin token symbol",
    "amount": "balance walletbalance cashbal qty quantity amt change total value",
    "size": "positionamt szi pos qty quantity execqty fillsz sz contracts position amount",
    "entry_price": "avgprice avgpx entrypx avgentryprice averageprice openprice entry price",
    "price": "markprice markpx execprice fillpx tradeprice px mark",
    "trade_id": "execid fillid tid id",
    "buyer_account_id": "buyer buyerid buyeruid buyeraccount",
    "seller_account_id": "seller sellerid selleruid selleraccount",
    "aggressor": "takerside side",
    "id": "instrumentid symbol instid assetid asset ccy coin",
    "decimals": "precision scale",
    "settlement_asset_id": "settlecoin settleccy marginasset settlementasset assetid asset",
}
_MOST_TITLES_SHOWN = 40


class Header:
    def __init__(
        self,
        columns: Columns,
        dialect: Dialect,
        problems: Problems,
        other_kinds: Mapping[str, Columns],
    ) -> None:
        self._other_kinds = other_kinds
        self.columns, self._dialect, self._problems = columns, dialect, problems
        self._renamed = {_plain(title): name for title, name in dialect.renamed.items()}
        self._ignored = set(map(_plain, dialect.ignored_columns))
        self._seen: set[str] = set()
        self.warnings: list[str] = []

    def name_of(self, title: str) -> str:
        """The column that a title is read as, or ""."""
        for spelling in _spellings(title):
            if spelling in self._renamed:
                return self._renamed[spelling]
        if isinstance(title, Nested) or self.is_ignored(title):
            return ""
        name = self.columns.named(title)
        return "" if name in self._renamed.values() else name

    def is_ignored(self, title: str) -> bool:
        return not self._ignored.isdisjoint(_spellings(title))

    def missing_from(self, titles: Sequence[str]) -> list[str]:
        found = {
            *map(self.name_of, titles),
            *self._dialect.constants,
            *self._needless(titles).values(),
        }
        return [name for name in self.columns.required if name not in found]

    def settle(self, titles: Sequence[str]) -> None:
        """Takes the file's titles, and drops each --column that this file can do without."""
        for title, name in self._needless(titles).items():
            del self._renamed[_plain(title)]
            self.warnings.append(
                f"the file has no column {title!r}, so --column was not used for {name}"
            )

    def _needless(self, titles: Sequence[str]) -> dict[str, str]:
        """One set of options may serve several files, some with our own name or a --set."""
        if not self._renamed:
            return {}
        spellings = [spelling for title in titles for spelling in _spellings(title)]
        given = {*map(self.columns.named, titles), *self._dialect.constants}
        return {
            title: name
            for title, name in self._dialect.renamed.items()
            if name in given
            and _plain(title) in self._renamed
            and not difflib.get_close_matches(_plain(title), spellings, 1, 0.75)
        }

    def match(self, titles: Sequence[str], row: int) -> list[str]:
        """For each title, its column or "" if it is left out."""
        names = list(map(self.name_of, titles))
        for title, name in zip(titles, names, strict=True):
            if name and names.count(name) > 1:
                raise self._problems.fatal(_twice(titles, names, name), row, name)
            if name in self._dialect.constants:
                cause = f"is in the file, so drop --set {name}, or pass {_ignoring(title)}"
                raise self._problems.fatal(cause, row, title)
            if name and "%" in title:
                cause = "is in percent: write each cell with its % sign, under a title without one"
                raise self._problems.fatal(cause, row, title)
            self._seen.update(_spellings(title))
        return names

    def refuse_doubtful(self, titles: Sequence[str], row: int) -> None:
        """Stop at the columns that cannot just be left out."""
        for title in titles:
            if not self.name_of(title) and (objection := self._objection_to(title)):
                self._problems.add(row, title, objection)
        self._problems.raise_any()

    def require_renamed_found(self) -> None:
        for title, name in self._dialect.renamed.items():
            if _plain(title) in self._renamed.keys() - self._seen:
                raise self._problems.fatal(f"has no column {title!r} to read as {name}")

    def suggestions(self, titles: Sequence[str]) -> dict[str, str]:
        """For each missing column that one of the titles probably stands for, that title."""
        free = {_spellings(title)[-1]: title for title in titles if not self.name_of(title)}
        found = {}
        for name in self.missing_from(titles):
            known = (simplified(name), *_OTHER_NAMES.get(name, "").split())
            likely = [each for each in known if each in free]
            if likely := likely or difflib.get_close_matches(simplified(name), free, 1, 0.75):
                found[name] = free.pop(likely[0])
        return found

    def lacking(self, titles: Sequence[str], row: int) -> BadFile:
        missing, suggested = self.missing_from(titles), self.suggestions(titles)
        if kind := self._other_kind(titles):
            cause = f"the header lacks {', '.join(missing)}; this looks like a file of {kind}"
            return self._problems.fatal(cause, row)
        if not suggested and not any(map(self.name_of, titles)):
            return self._problems.fatal(
                f"has no header that names the columns {', '.join(missing)}; "
                "if it calls them something else, pass --column THEIRS=OURS for each"
            )
        options = [
            f"--column {shlex.quote(f'{suggested[name]}={name}')}"
            if name in suggested
            else f"--set {name}=VALUE"
            for name in missing
        ]
        advice = f"try {' '.join(options)}"
        if len(suggested) < len(missing):
            advice += " (or --column THEIRS=OURS in place of a --set)"
        found = ", ".join(map(repr, titles[:_MOST_TITLES_SHOWN]))
        cause = f"the header lacks {', '.join(missing)}; it has {found}; {advice}"
        return self._problems.fatal(cause, row)

    def _other_kind(self, titles: Sequence[str]) -> str:
        """The kind that has exactly these columns, if any."""
        for kind, columns in self._other_kinds.items():
            names = set(map(columns.named, titles))
            if "" not in names and names >= columns.required.keys():
                return kind
        return ""

    def _objection_to(self, title: str) -> str:
        plain, columns = simplified(title), self.columns
        if not title.strip() or plain in _HARMLESS or isinstance(title, Nested):
            return ""
        if self.is_ignored(title):
            return ""
        ours = columns.all if columns.closed else columns.required
        spoken_for = {*self._renamed.values(), *self._dialect.constants}
        names = {simplified(name): name for name in ours if name not in spoken_for}
        advice = f"rename it, or pass {_ignoring(title)}"
        if close := difflib.get_close_matches(plain, names, 1, 0.8):
            return f"is not a column, though {names[close[0]]} is: {advice}"
        if columns.closed:
            return f"is none of {', '.join(columns.all)}: {advice}"
        if not _MEANINGFUL.fullmatch(plain):
            return ""
        for name in ("side", "aggressor"):
            if name in columns.all:
                advice = f"pass {reading_as(title, name)} if it is the {name}, or else "
                advice += _ignoring(title)
        return f"would not be read, and may change what a row means: {advice}"


def reading_as(title: str, name: str) -> str:
    return f"--column {shlex.quote(f'{title}={name}')}"


def _ignoring(title: str) -> str:
    return f"--ignore-column {title!r}"


def _plain(title: str) -> str:
    # A title such as "#" or "+/-" has no letters to go by.
    return simplified(title) or title.strip()


def _spellings(title: str) -> list[str]:
    """An option may name a nested value by its whole path, or by the last part."""
    last = [_plain(title.rpartition(".")[2])] if isinstance(title, Nested) else []
    return [_plain(title), *last]


def _twice(titles: Sequence[str], names: list[str], name: str) -> str:
    first, second, *_ = (title for title, each in zip(titles, names, strict=True) if each == name)
    if simplified(first) == simplified(second):
        return "appears twice"
    return f"appears twice, as {first!r} and {second!r}; leave one out with --ignore-column"
