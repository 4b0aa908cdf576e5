import re
from math import isfinite
from typing import Annotated, NamedTuple
from urllib.parse import quote

import typer

from controller.cli.options import DEFAULT_DATA_DIR, DataDirOption, JsonOption
from controller.cli.output import print_json
from controller.cli.remote import CaOption, TokenFileOption, TokenOption, UrlOption, printable
from controller.serve.client import Client
from controller.site.problems import InputError, Problem, suggest


class Verb(NamedTuple):
    takes: str
    does: str
    method: str
    path: str
    expires: bool = False


VERBS = {
    "island": Verb("", "Bring the exchange to zero and open the PCC", "POST", "grid/island"),
    "reconnect": Verb("", "Return to the grid, or call an islanding off", "POST", "grid/reconnect"),
    "black-start": Verb("", "Energise a dead bus", "POST", "black-start"),
    "exchange": Verb("KW", "Hold the exchange, positive on import", "PUT", "grid/schedule", expires=True),
    "override": Verb("UNIT KW", "Hold a unit at a power", "PUT", "units/{}/override", expires=True),
    "withdraw": Verb("UNIT", "Take a unit out of service", "PUT", "units/{}/withdrawal", expires=True),
    "release": Verb("UNIT", "End a unit's order, or with `pcc` the exchange's", "DELETE", "units/{}/order"),
    "reset": Verb("UNIT", "Clear a lock-out", "DELETE", "units/{}/lock-out"),
    "live": Verb("", "Write references to the devices", "PUT", "control"),
    "shadow": Verb("", "Write nothing", "PUT", "control"),
    "ack": Verb("ALARM", "Acknowledge an alarm, by its key", "POST", "alarms/acknowledge"),
}
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_HELP = "Command a running daemon. Exits with 1, and gives the reason, if it refuses.\n\n\b\n" + "\n".join(
    f"{f'{name} {verb.takes}':<18}{verb.does}" for name, verb in VERBS.items()
)

command = typer.Typer(add_completion=False, rich_markup_mode=None)


@command.command(help=_HELP, context_settings={"ignore_unknown_options": True})  # so that -50 is a number
def _ctl(
    words: Annotated[list[str], typer.Argument(metavar="ACTION", help="One of those above, and its arguments.")],
    lasting: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="How long an order lasts: 90s, 15m (the default), 2h.")
    ] = None,
    url: UrlOption = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    ca_file: CaOption = None,
    data_dir: DataDirOption = DEFAULT_DATA_DIR,
    as_json: JsonOption = False,
) -> None:
    request = _request(words[0], words[1:], lasting)
    answer = Client.of(url, token, token_file, ca_file, data_dir).ask(*request)
    if as_json:
        print_json(answer)
    else:
        print(f"{'Accepted' if answer['accepted'] else 'Refused'}: {printable(answer['reason'])}")
    if not answer["accepted"]:
        raise typer.Exit(1)


def _request(name: str, arguments: list[str], lasting: str | None) -> tuple[str, str, dict[str, object] | None]:
    if (verb := VERBS.get(name)) is None:
        raise InputError(Problem(f"there is no action {name!r:.60}", suggest(name, VERBS)))
    if len(arguments) != len(verb.takes.split()) or (lasting is not None and not verb.expires):
        usage = " ".join(filter(None, ("mgcc ctl", name, verb.takes, "[--for TIME]" * verb.expires)))
        raise InputError(Problem(f"that is not how {name} is given", f"write {usage}"))
    given = dict(zip(verb.takes.split(), arguments, strict=True))
    if name == "release" and given["UNIT"] == "pcc":
        return "DELETE", VERBS["exchange"].path, None
    body: dict[str, object] = {"live": name == "live"} if verb.path == "control" else {}
    if "KW" in given:
        body["kw"] = _kw(given["KW"])
    if "ALARM" in given:
        body["key"] = given["ALARM"]
    if verb.expires:
        body["for_s"] = _duration_s("15m" if lasting is None else lasting)
    return verb.method, verb.path.format(quote(given.get("UNIT", ""), safe="", errors="replace")), body or None


def _kw(text: str) -> float:
    if not re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+", text) or not isfinite(kw := float(text)):
        raise InputError(Problem(f"{text!r:.60} is not a power", "write a number of kW, such as 50 or -12.5"))
    return kw


def _duration_s(text: str) -> float:
    found = re.fullmatch(r"([0-9]{0,9}\.?[0-9]{1,9}) ?(s|m|min|h|d|)", text.strip().lower())
    if found is None:
        raise InputError(Problem(f"{text!r:.60} is not a duration", "write 90s, 15m, 2h or 1d", place="--for"))
    return float(found[1]) * _SECONDS[found[2]]
