"""The manual's commands run as written, and print what it shows."""

import os
import re
import sys
from contextlib import chdir
from pathlib import Path

import pytest

from tests.support.cli import Cli
from tests.support.rig import POSFEE, ROOT, run, serve

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"^```(console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", re.MULTILINE)
CHANGING = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+Z?|[0-9a-f]{64}|(?<= )\S*posfee-data\S*")
# One that needs nothing of a shell but its quotes.
PLAIN = re.compile(r"""posfee (?:[\w %./:=,+-]|'[^']*'|"[^"$]*")*""")


def run_in(folder, target, *command):
    """Any question is answered with a yes."""
    path = f"{Path(POSFEE).parent}{os.pathsep}{os.environ['PATH']}"
    variables = {"PATH": path, "POSFEE_TARGET": target, "PYTHONUNBUFFERED": 1}
    return run(*command, cwd=folder, input="y\n", merge_output=True, **variables)


def type_in(folder, target, command, *, quickly):
    """Its exit status and output. In this process it is spared the time of Python's start."""
    if quickly and PLAIN.fullmatch(command):
        with chdir(folder):
            result = Cli(target).run(command.removeprefix("posfee "), input="y\n")
        return result.exit_code, result.output
    done = run_in(folder, target, "bash", "-eo", "pipefail", "-c", command)
    return done.returncode, done.stdout


def steady(text):
    return re.sub(" +$", "", CHANGING.sub("*", text), flags=re.MULTILINE)


@pytest.mark.parametrize("page", [name for name in PAGES if BLOCK.search(PAGES[name].read_text())])
def test_a_pages_examples_run_on_a_new_gateway(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with serve(tmp_path) as gateway:
        target = gateway.address()
        for language, block in BLOCK.findall(PAGES[page].read_text()):
            if language == "python":
                script = block.replace("127.0.0.1:50051", target)
                done = run_in(tmp_path, target, sys.executable, "-c", script)
                assert done.returncode == 0, done.stdout
                continue
            for command, shown in COMMAND.findall(block):
                status, output = type_in(tmp_path, target, command, quickly=page != "README.md")
                assert (status != 0) == shown.startswith("error:"), output
                pattern = "(?s:.*)".join(map(re.escape, steady(shown).split("...\n")))
                assert re.fullmatch(pattern, steady(output)), f"{command}\n{output}"


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
            ]


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES["README.md"].read_text()))
    assert linked == PAGES.keys() - {"README.md"}


def test_the_architecture_page_names_files_that_exist():
    named = re.findall(r"`([\w/]+/[\w/]*(?:\.py)?)`", PAGES["architecture.md"].read_text())
    roots = ROOT, ROOT / "engine/posfee_engine", ROOT / "gateway/posfee_gateway"
    assert len(named) > 30
    missing = [name for name in named if not any((root / name).exists() for root in roots)]
    assert [name for name in missing if "NAME" not in name] == []
