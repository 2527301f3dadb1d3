"""`posfee token`: the tokens in an access file. These commands need no gateway."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from posfee_gateway.cli.failures import reporting_errors
from posfee_gateway.cli.output import print_json, print_table, say
from posfee_gateway.cli.session import Json
from posfee_gateway.server.access.tokens import Role, create_token, read_tokens, revoke_token

AccessFile = Annotated[
    Path,
    Option(envvar="POSFEE_ACCESS_FILE", metavar="FILE", help="The file that `serve` is given."),
]
Name = Annotated[str, Argument(help="Who holds the token. Their writes are recorded under it.")]


def register(app: Typer) -> None:
    group = Typer(no_args_is_help=True, help="Create, list and revoke bearer tokens.")
    group.command("create")(create)
    group.command("list")(list_tokens)
    group.command("revoke")(revoke)
    app.add_typer(group, name="token")


def create(
    name: Name,
    role: Annotated[Role, Option(help="Each role includes those before it.")],
    access_file: AccessFile,
    json: Json = False,
) -> None:
    """Make a token and print it. Only its hash is kept, so it is never shown again."""
    with reporting_errors():
        secret = create_token(access_file, name, role)
        if json:
            print_json({"name": name, "role": role, "token": secret})
        else:
            say(secret)
            say(f"Created the {role} token {name}. It will not be shown again.", err=True)


def list_tokens(access_file: AccessFile, json: Json = False) -> None:
    """List the tokens' names and roles."""
    with reporting_errors():
        rows = [(each.name, each.role, each.create_time) for each in read_tokens(access_file)]
        if json:
            fields = ("name", "role", "create_time")
            print_json({"tokens": [dict(zip(fields, row, strict=True)) for row in rows]})
        else:
            print_table(("name", "role", "created"), rows)


def revoke(name: Name, access_file: AccessFile, json: Json = False) -> None:
    """Remove a token. Gateways that read the file refuse it within a second."""
    with reporting_errors():
        token = revoke_token(access_file, name)
        if json:
            print_json({"name": token.name, "role": token.role, "revoked": True})
        else:
            say(f"Revoked the {token.role} token {token.name}.")
