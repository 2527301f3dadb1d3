"""What the last release offered is still offered. record-release.sh made `released`."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from posfee_gateway import client
from tests.compatibility.surface import breaks, surface
from tests.support.rig import ROOT, program, run

RELEASED = Path(__file__).with_name("released")


def broken_promises():
    return list(breaks(json.loads((RELEASED / "surface.json").read_text()), surface()))


def buf_breaking(protos):
    against = f"{RELEASED}/client.zip#subdir=protos"
    return run(program("buf"), "breaking", protos, "--against", against, merge_output=True)


def test_the_python_names_the_commands_and_their_flags_keep_working():
    assert broken_promises() == []


@pytest.mark.parametrize(
    ("replacement", "complaint"),
    [
        (lambda instrument, rate: None, "lost instrument_id"),
        (lambda rate, instrument_id: None, "lost rate at 1"),
        (lambda instrument_id, rate, price: None, "now needs price"),
    ],
)
def test_a_changed_signature_would_be_noticed(monkeypatch, replacement, complaint):
    monkeypatch.setattr(client, "rate_at_mark", replacement)
    assert f"client.rate_at_mark {complaint}" in broken_promises()


def test_the_protos_break_nothing():
    result = buf_breaking(ROOT / "protos")
    assert result.returncode == 0, result.stdout


def test_a_renumbered_field_would_be_noticed(tmp_path):
    file = shutil.copytree(ROOT / "protos", tmp_path / "protos") / "posfee/v1/rounds.proto"
    file.write_text(file.read_text().replace("string round_id = 1;", "string round_id = 999;"))
    result = buf_breaking(tmp_path / "protos")
    assert (result.returncode, '"round_id"' in result.stdout) == (100, True), result.stdout


def test_the_fixtures_of_released_formats_are_unchanged():
    lines = (RELEASED / "formats.sha256").read_text().splitlines()
    recorded = {ROOT / name: digest for digest, name in map(str.split, lines)}
    formats = [
        each for each in ROOT.glob("tests/store/formats/*") if each / "ledger.backup" in recorded
    ]
    files = [file for each in formats for file in each.rglob("*") if file.is_file()]
    assert {file: hashlib.sha256(file.read_bytes()).hexdigest() for file in files} == recorded
