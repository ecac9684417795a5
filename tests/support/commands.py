"""Running the command line in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from importlib import resources
from typing import NamedTuple

from epifate.cli.main import main

EXAMPLES = resources.files("epifate") / "examples"


class Outcome(NamedTuple):
    status: int
    output: str
    errors: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.output, parse_constant=refuse)

    @property
    def text(self):
        """The output without its line breaks."""
        return " ".join(self.output.split())


def run(*arguments):
    output, errors, status = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
    return Outcome(status, output.getvalue(), errors.getvalue())
