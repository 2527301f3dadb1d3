import re

from tests.console.visitor import running_console
from tests.support.rig import ROOT, program, run

MANUAL = (ROOT / "docs/console.md").read_text()
END = "end of a command\n"


def test_curl_alone_runs_a_round_as_the_manual_shows(venue):
    program("curl")
    session = "".join(re.findall(r"^```shell-session\n(.*?)^```", MANUAL, re.M | re.S))
    steps = re.findall(r"^\$ (.*\n)((?:[^$].*\n)*)", session, re.M)
    script = "".join(f"{command}echo {END}" for command, _ in steps)
    with running_console(venue.gateway.target) as console:
        script = script.replace("http://127.0.0.1:8080", console.url)
        done = run("bash", "-ec", script, no_proxy="*")
    assert done.returncode == 0, done.stderr
    for (command, shown), printed in zip(steps, done.stdout.split(END)[:-1], strict=True):
        assert re.fullmatch(".*".join(map(re.escape, shown.split("..."))), printed), (
            command + printed
        )
    assert venue.balance("ann") == "4990.00"
