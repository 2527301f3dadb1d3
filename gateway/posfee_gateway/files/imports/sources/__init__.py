"""Each format as chunks of text. The content decides which format it is, not the name."""

from posfee_gateway.files.imports.decoding import Text
from posfee_gateway.files.imports.header import Dialect, Header
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import objects
from posfee_gateway.files.imports.sources.base import Source
from posfee_gateway.files.imports.sources.delimited import Delimited
from posfee_gateway.files.imports.sources.parquet import Parquet
from posfee_gateway.files.imports.sources.workbook import Workbook
from posfee_gateway.files.imports.unpacking import Content

_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old or locked Excel workbook: save the sheet as .xlsx or CSV",
    b"\x1f\x8b": "is compressed twice: unpack it first",
    b"BZh91AY": "is compressed with bzip2: unpack it first",
    b"\xfd7zXZ": "is compressed with xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "is compressed with Zstandard: unpack it first",
}


def open_source(content: Content, header: Header, dialect: Dialect, problems: Problems) -> Source:
    magic = content.read_at(0, 8)
    for start, cause in _UNREAD_FORMATS.items():
        if magic.startswith(start):
            raise problems.fatal(cause)
    if magic.startswith(b"PK\x03\x04"):
        return Workbook(content, dialect.part, header, problems)
    if magic.startswith(b"PAR1"):
        source: Source = Parquet(content, header, problems)
    else:
        text = Text(content, dialect.encoding, problems)
        beginning = text.start()
        if not beginning.strip() and not any(map(str.strip, text.lines())):
            raise problems.fatal("is empty")
        if objects.is_document(beginning, header):
            return objects.JsonDocument(text, dialect.part, header, problems)
        reader = objects.JsonLines if objects.is_lines(beginning) else Delimited
        source = reader(text, header, problems)
    if dialect.part:
        raise problems.fatal("is no workbook and no JSON document, so drop --sheet or --list")
    return source
