"""The `schema` command."""

import json
from typing import Annotated

import typer

import testbed


def schema(kind: Annotated[str, typer.Argument(help="scenario, plan or study.")] = "scenario") -> None:
    """Print a JSON Schema, with which an editor completes and checks a file."""
    print(json.dumps(testbed.json_schema(kind), indent=2))


COMMANDS = {"schema": schema}
