"""Files as people save them give the rows of the clean file, or a refusal that says why."""

import gzip
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posfee_gateway.files.imports import unpacking
from posfee_gateway.files.imports.cells import DecimalMark, read_number
from posfee_gateway.files.imports.kinds import BALANCES, INSTRUMENTS
from posfee_gateway.files.imports.problems import BadFile
from posfee_gateway.files.imports.reading import Dialect, Reader
from posfee_gateway.files.imports.sources import objects, workbook_xml
from tests.files.writing import parquet, workbook

HEADER = "account_id,asset_id,amount\n"
CLEAN = HEADER + "007,USD,1234567.5\nJosé,BTC,0.0001\nbob,USD,-6\n"
ROWS = [("007", "USD", "1234567.5"), ("José", "BTC", "0.0001"), ("bob", "USD", "-6")]
GERMAN = "account_id;asset_id;amount\n007;USD;1.234.567,5\nJosé;BTC;0,0001\nbob;USD;-6\n"
JSON_LINES = """\
{"account_id": "007", "asset_id": "USD", "amount": 1234567.50}

{"Asset ID": "BTC", "accountId": "Jos\\u00e9", "amount": 1e-4}
{"account_id": "bob", "asset_id": "USD", "amount": "-6", "note": {"by": ["ops"]}}
"""
OBJECTS = ",".join(filter(None, JSON_LINES.splitlines()))
TITLES = ("account_id", "asset_id", "amount")
CELLS = [("007", "USD", 1234567.5), ("José", "BTC", 0.0001), ("bob", "USD", -6)]


@pytest.fixture
def read(tmp_path):
    def read(content, kind=BALANCES, most_rows=1_000, **dialect):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with Reader(path, kind.columns, Dialect(**dialect), most_rows) as reader:
            rows = [tuple(values.values()) for _, values in reader.rows()]
            reader.problems.raise_any()
        return rows

    return read


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "code page in the title": "Счета\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "excel's unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "thousands commas": CLEAN.replace("1234567.5", '"1,234,567.50"'),
    "thousands spaces": GERMAN.replace(".", "\u00a0").encode("cp1252"),
    "swiss": CLEAN.replace("1234567", "1'234'567"),
    "indian": CLEAN.replace("1234567.5", '"12,34,567.5"'),
    "exponent": CLEAN.replace("0.0001", "1E-04"),
    "accounting minus": CLEAN.replace("-6", "(6.00)"),
    "typographic minus": CLEAN.replace("-6", "\u22126"),
    "header as words": CLEAN.replace(HEADER, " Account ID , ASSET-ID,Amount \n"),
    "title": 'Balances, "December\n,,\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "notes": CLEAN.replace("\n", ",note\n"),
    "id kept as text by a formula": CLEAN.replace("007", '="007"'),
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "currencies": CLEAN.replace("1234567.5", '"$1,234,567.50"').replace("-6", "-6 USD"),
    "full-width digits": CLEAN.replace("-6", "\uff0d\uff16"),
    "full-width text in a workbook": workbook(
        TITLES, ("007", "USD", "1234567\uff0e\uff15"), *CELLS[1:]
    ),
    "a total": CLEAN + "Total,,1234561.5001\n",
    "a total with no label": CLEAN + ",,1234561.5001\n",
    "a total for each asset": CLEAN + "Total,USD,1234561.5\nTotal BTC,,0.0001\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "json array": f"[{OBJECTS}]",
    "json reply": f'{{"code": 0, "errors": [], "data": {{"rows": [\n{OBJECTS}\n]}}}}',
    "workbook": workbook(TITLES, *CELLS),
    "workbook with a title and a total": workbook(
        ["Balances"], [], TITLES, *CELLS, ["Total", None, 1234561.5001], Notes=[["Read me"]]
    ),
    "workbook that pads an id": workbook(
        TITLES, (7, "USD", 1234567.5), *CELLS[1:], formats={"A2": "000"}
    ),
    "parquet": parquet(
        amount=[Decimal(row[2]) for row in ROWS],
        account_id=pa.array(row[0] for row in ROWS).dictionary_encode(),
        asset_id=[row[1] for row in ROWS],
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_same_rows(read, name):
    assert read(SAVED[name]) == ROWS


def test_a_rate_may_be_a_percentage_or_basis_points(read):
    header = "id;settlement_asset_id;initial_margin_rate;maintenance_margin_rate\n"
    assert read(header + "A;USD;0,01 %;1bp\n", INSTRUMENTS) == [("A", "USD", "0.0001", "0.0001")]


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        (HEADER + 'a,USD,"1,234"\n', "1234", "1.234"),
        ("account_id;asset_id;amount\na;USD;1,234\n", "1234", "1.234"),
        ("account_id;asset_id;amount\na;USD;1.234\n", "1.234", "1234"),
        ('{"account_id": "a", "asset_id": "USD", "amount": "1,234"}', "1234", "1.234"),
    ],
)
def test_a_number_with_two_readings_needs_the_flag(read, content, point, comma):
    with pytest.raises(BadFile, match=r"column amount: '1.234' could .* --decimal point or"):
        read(content)
    assert read(content, decimal=DecimalMark.POINT)[0][2] == point
    assert read(content, decimal=DecimalMark.COMMA)[0][2] == comma


@pytest.mark.parametrize(("clue", "first"), [("0.5", "1234"), ("0,125", "1.234")])
def test_a_later_row_can_settle_it(read, clue, first):
    assert read(f"account_id;asset_id;amount\na;USD;1,234\nb;USD;{clue}\n")[0][2] == first


def test_the_flag_does_not_change_a_json_number(read):
    line = '{"account_id": "a", "asset_id": "USD", "amount": 1.234}'
    assert read(line, decimal=DecimalMark.COMMA)[0][2] == "1.234"


@pytest.mark.parametrize(
    ("name", "encoding"), [("Иван", "cp1251"), ("Dvořák", "cp1250"), ("田中", "cp932")]
)
def test_an_id_that_depends_on_the_code_page_needs_the_flag(read, name, encoding):
    content = f"{HEADER}{name},USD,1\n".encode(encoding)
    with pytest.raises(BadFile, match=r"row 2, column account_id: .* --encoding"):
        read(content)
    assert read(content, encoding=encoding) == [(name, "USD", "1")]


REFUSED = {
    "is empty": " \n",
    "has a header and no rows": HEADER,
    "has no header that names the columns": "a,USD,1\n",
    "row 2: the header lacks amount": "Title\naccount_id,asset_id,balance\na,USD,1\n",
    "this looks like a file of marks": "instrument_id,price\nBTC,1\n",
    "row 1, column amount: appears twice": "account_id,asset_id,amount,Amount\n",
    "column Type: would not be read": "account_id,asset_id,amount,Type\na,USD,1,withdrawal\n",
    "row 2: has 4 cells, and should have 3; put quotes": HEADER + "a,USD,1,234.50\n",
    "row 3: looks like a row of totals, but has 2 where": HEADER + "a,USD,1\nTotal:,USD,2\n",
    "row 3: is a total among the rows": HEADER + "a,USD,1\nSubtotal,USD,1\nb,USD,1\n",
    "column x: .* 'Withdrawal' may mean": "x," + HEADER + "ok,a,USD,1\nWithdrawal,a,USD,1\n",
    "row 1: is not one JSON object": "// Exported today\n" + JSON_LINES,
    "row 3: has 5 cells": HEADER[:-1] + ",note\na,USD,1,\nb,USD,1,234.50,\n",
    "row 3: has 2 cells": HEADER + "a,USD,1\nb,USD",
    "row 2: has a quote out of place": HEADER + 'a,USD,"1\nb,USD,2\n',
    "row 3, column amount: '2,5' has a decimal comma": HEADER + 'a,USD,1.5\nb,USD,"2,5"\n',
    "'1,23.5' is not a number": HEADER + 'a,USD,"1,23.5"\n',
    "'\\$5' is in \\$, but the row is in BTC": HEADER + "a,BTC,$5\n",
    "'10²' is not a number": HEADER + "a,USD,10²\n",
    "'5%' is a rate": HEADER + "a,USD,5%\n",
    "column amount: .* loses digits": HEADER + "a,USD,1.23457E+11\n",
    "column account_id: .* loses digits": HEADER + "4.00123E+15,USD,1\n",
    "'#REF!' stands for a missing value": HEADER + "#REF!,USD,1\n",
    "was lost before the file was saved": HEADER + "Jos\ufffd,USD,1\n",
    "row 2: is not utf-8 text": b"\xef\xbb\xbf" + HEADER.encode() + b"Jos\xe9,USD,1\n",
    "has been cut short": CLEAN.encode("utf-16")[:-1],
    "row 2: is longer than 65,536 characters": HEADER + "a" * 70_000,
    "has more than 1,000 rows": HEADER + "a,USD,1\n" * 1_001,
    "100 problems or more": HEADER + "a,USD,x\n" * 500,
    "save the sheet as CSV": b"PK\x03\x04\x14\x00",
    "row 1: the header lacks asset_id, amount": '[{"account_id": "a"}]',
    "is not whole JSON: Expecting value at line 1": f"// Today\n[\n {OBJECTS}]",
    "row 3: has no ID, so it looks like a row of totals": HEADER + "a,USD,1\n,,2\n",
    "is not whole JSON": f"[{OBJECTS}",
    "has several lists that fit: a, b; pass --list": f'{{"a": [{OBJECTS}], "b": [{OBJECTS}]}}',
    "is JSON with no list of objects": '{\n"code": 10001, "list": []}',
    "is not a whole gzip file": gzip.compress(CLEAN.encode())[:-5],
    "has several sheets that fit": workbook(TITLES, *CELLS, More=[TITLES, *CELLS]),
    "row 2, column amount: shows the error #DIV/0!": workbook(TITLES, ("a", "USD", "#DIV/0!")),
    "row 2, column amount: has a formula with no result": workbook(TITLES, ("a", "USD", "=1+1")),
    "column account_id: has become a date": workbook(TITLES, (date(2026, 3, 1), "USD", 1)),
    "account_id: is a number of more than 15 digits": workbook(TITLES, (10**16 + 1, "USD", 1)),
    "'5%' is a rate, and": workbook(TITLES, ("a", "USD", "5%")),
    "row 2: is not one JSON object": JSON_LINES.splitlines()[0] + '\n{"account_id": "b", ',
    "row 1, column amount: must be a string or a number": '{"amount": true}',
    "row 1, column amount: appears twice;": '{"amount": 1, "amount": 2}',
    "column amount: is of type double": parquet(account_id=["a"], asset_id=["USD"], amount=[0.1]),
    "is not a whole Parquet file": SAVED["parquet"][:-20],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_place_and_its_cause(read, cause):
    with pytest.raises(BadFile, match=cause):
        read(REFUSED[cause])


def test_an_account_may_have_a_totals_word_in_its_name(read):
    names = ["summer", "total", "Total Energies"]
    content = HEADER + "".join(f"{name},USD,{at}\n" for at, name in enumerate(names, 1))
    assert [row[0] for row in read(content)] == names


def test_a_memo_of_several_lines_becomes_one(read):
    assert read(f'memo,{HEADER}"Refund\nticket 8",a,USD,1\n')[0][3] == "Refund ticket 8"


def test_a_json_number_is_never_a_float(read):
    digits = "12345678901234567890.123456789012345678"
    document = f'[{{"account_id": 12345678901234567891, "asset_id": "E", "amount": {digits}}}]'
    assert read(document) == [("12345678901234567891", "E", digits)]


def test_one_of_several_sheets_or_lists_can_be_named(read):
    assert read(workbook(TITLES, CELLS[0], More=[TITLES, *CELLS]), part="More") == ROWS
    assert read(f'{{"a": [{{"amount": 1}}], "b": [{OBJECTS}]}}', part="b") == ROWS


@pytest.mark.parametrize(
    ("module", "limit", "saved", "cause"),
    [
        (unpacking, "MAX_UNPACKED_BYTES", "gzip", "unpacks to more than"),
        (objects, "MAX_DOCUMENT_BYTES", "json array", "is a JSON document of more than"),
        (workbook_xml, "MAX_WORKBOOK_BYTES", "workbook", "unpacks to more than"),
        (workbook_xml, "MAX_WORKBOOK_CELLS", "workbook", "spans more than"),
    ],
)
def test_what_is_unpacked_or_held_whole_has_a_limit(read, monkeypatch, module, limit, saved, cause):
    monkeypatch.setattr(module, limit, 10)
    with pytest.raises(BadFile, match=cause):
        read(SAVED[saved])


def test_a_misspelt_optional_column_is_not_passed_over(read):
    content = "id,settlement_asset_id,initial_margin_rate,maintenance_margin_rate,multipler\n"
    content += "A,USD,0.1,0.1,5\n"
    with pytest.raises(BadFile, match=r"though multiplier is: .* --ignore-column 'multipler'"):
        read(content, INSTRUMENTS)
    assert read(content, INSTRUMENTS, ignored_columns=["multipler"]) == [("A", "USD", "0.1", "0.1")]


@given(st.integers(-(10**38), 10**38), st.integers(0, 18), st.sampled_from(",' \u202f"))
def test_any_grouped_number_keeps_its_value_and_has_one_spelling(units, places, gap):
    value = Decimal(f"{units}e-{places}")
    english = f"{value:,f}".replace(",", gap)
    number = read_number(english, DecimalMark.POINT)
    assert Decimal(number) == value
    assert read_number(english.translate(str.maketrans(".,", ",.")), DecimalMark.COMMA) == number
    assert read_number(f"{value:E}", DecimalMark.POINT) == number
