"""Small files for the tests, in the current folder."""

import io
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq


def save(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def deposits(*rows):
    return save("b.csv", "account_id,asset_id,amount", *rows)


def positions(*rows):
    return save("p.csv", "account_id,instrument_id,size,entry_price", *rows)


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def workbook(*rows, formats=(), **other_sheets):
    """`formats` has a number format for some cells, such as {"A2": "000"}."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell, format in dict(formats).items():
        book.active[cell].number_format = format
    for name, lines in other_sheets.items():
        sheet = book.create_sheet(name)
        for row in lines:
            sheet.append(row)
    book.save(file)
    return file.getvalue()
