"""Every command's --help is in plain words, and each that writes shows a line that works."""

import re
import shlex

import pytest
from typer.main import get_command

from posfee_gateway.cli.app import app
from posfee_gateway.cli.help import EXAMPLE, paragraphs
from tests.support.cli import Cli
from tests.support.rig import ROOT


def commands_of(group, path=""):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        yield path + name, command
        if hasattr(command, "commands"):
            yield from commands_of(command, f"{path}{name} ")


@pytest.fixture(scope="module")
def commands():
    found = dict(commands_of(get_command(app)))
    assert len(found) > 60
    return found


def examples_of(command):
    return [each.removeprefix(EXAMPLE) for each in paragraphs(command) if each.startswith(EXAMPLE)]


def test_no_page_shows_a_python_type_or_is_too_wide(commands):
    for name, command in commands.items():
        page = Cli(COLUMNS="80")(f"{name} --help")
        assert page.startswith(f"Usage: posfee {name}")
        assert not re.search(r"<(bool|int|str|float|list|path)", page, re.IGNORECASE), name
        assert "UNSPECIFIED" not in page, name
        # An example stays on one line, so that it can be copied.
        wide = {line.strip() for line in page.splitlines() if len(line) > 80}
        assert wide <= set(examples_of(command)), name


def test_the_manual_lists_every_command_and_no_other(commands):
    table = (ROOT / "docs/cli.md").read_text().split("| To do this")[1].split("\n\n")[0]
    listed = set()
    for names in re.findall(r"`([a-z][a-z /-]*)`", table):
        group, _, members = names.partition(" ")
        listed |= {f"{group} {member}".strip() for member in members.split(" / ")}
    assert listed == {name for name, each in commands.items() if not hasattr(each, "commands")}


def test_every_option_is_explained(commands):
    unexplained = [
        (name, each.name)
        for name, command in commands.items()
        for each in command.params
        if not (each.help or each.hidden)
    ]
    assert unexplained == []


def test_every_command_that_writes_has_an_example(commands):
    def writes(command):
        return any({"--dry-run", "--yes"} & set(each.opts) for each in command.params)

    assert [name for name, each in commands.items() if writes(each) and not examples_of(each)] == []


def test_every_example_is_accepted_by_its_command(commands):
    for name, command in commands.items():
        for example in examples_of(command):
            assert f"{example} ".startswith(f"posfee {name} ")
            command.make_context(name, shlex.split(example)[1 + len(name.split()) :])
