import sys
from typing import Annotated

import typer

from controller.cli.options import DEFAULT_DATA_DIR, DataDirOption, JsonOption
from controller.cli.output import print_json, print_table
from controller.serve.client import own_token_file
from controller.serve.tokens import FILE_NAME, Role, create_token, read_tokens, revoke_token, write_privately

command = typer.Typer(
    help="Make, list and revoke access tokens. A running daemon honours a change at once.",
    add_completion=False,
    rich_markup_mode=None,
    no_args_is_help=True,
)

Name = Annotated[str, typer.Argument(metavar="NAME", help="Whose it is. Each command is recorded under this name.")]


@command.command()
def create(
    name: Name,
    role: Annotated[Role, typer.Option(help="A viewer only looks; an operator also commands.")] = Role.VIEWER,
    save: Annotated[bool, typer.Option("--save", help="Also keep it where `status` and `ctl` look.")] = False,
    data_dir: DataDirOption = DEFAULT_DATA_DIR,
    as_json: JsonOption = False,
) -> None:
    """Make a token, and print it this once."""
    token = create_token(data_dir, name, role)
    if as_json:
        print_json({"name": name, "role": role, "token": token})
    else:
        print(token)
    print(f"This {role}'s token cannot be shown again: {data_dir / FILE_NAME} holds only its hash.", file=sys.stderr)
    if not (data_dir / "history.db").exists():
        print("No daemon has run there yet. If yours is elsewhere, give its --data-dir.", file=sys.stderr)
    if save:
        own_token_file().parent.mkdir(parents=True, exist_ok=True)
        write_privately(own_token_file(), f"{token}\n")
        print(f"It is saved in {own_token_file()}.", file=sys.stderr)


@command.command("list")
def list_tokens(data_dir: DataDirOption = DEFAULT_DATA_DIR, as_json: JsonOption = False) -> None:
    """List the tokens' names and roles."""
    rows = [{"name": name, "role": each.role, "created": each.created} for name, each in read_tokens(data_dir).items()]
    if as_json:
        print_json({"tokens": rows})
    elif rows:
        print_table("", ["Name", "Role", "Created"], [list(row.values()) for row in rows])
    else:
        print(f"There are no tokens in {data_dir}. Make one with `mgcc token create NAME --role operator`.")


@command.command()
def revoke(name: Name, data_dir: DataDirOption = DEFAULT_DATA_DIR) -> None:
    """End a token, and the dashboards that are open with it."""
    revoke_token(data_dir, name)
    print(f"The token '{name}' is revoked.")
