"""The command line, run in this process."""

import json
import logging
import os
import shlex
from unittest.mock import patch

from typer.testing import CliRunner

from posfee_gateway.cli.main import app


class Cli:
    """`cli("state")` is what a command that must succeed has printed."""

    def __init__(self, target=None, **variables):
        outside = dict.fromkeys(name for name in os.environ if name.startswith("POSFEE_"))
        self.variables = outside | {"POSFEE_TARGET": target, **variables}

    def run(self, line, input=None):
        runner = CliRunner(env=self.variables)
        # `serve` sends the log to the runner's stderr, which is closed when the command ends.
        with patch.object(logging.root, "handlers", list(logging.root.handlers)):
            return runner.invoke(app, shlex.split(line), input=input, catch_exceptions=False)

    def __call__(self, line, input=None):
        result = self.run(line, input)
        assert result.exit_code == 0, result.output
        return result.stdout

    def json(self, line):
        return json.loads(self(f"{line} --json"))

    def failing(self, line, status=1, input=None):
        """What a command that must fail has said."""
        result = self.run(line, input)
        assert result.exit_code == status, result.output
        return result.stderr


def words(text):
    """Each line's words, so that a test need not know the widths of a table's columns."""
    return [line.split() for line in text.splitlines()]
