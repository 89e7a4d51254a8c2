"""stop. The stage is off before any large library is loaded."""

from argparse import Namespace

from h2loop.errors import BoardError
from h2loop.facts import report
from h2loop.transport.halt import switch_off
from h2loop.transport.ports import find_port


def stop_command(args: Namespace) -> None:
    device = find_port(args.port)
    remark = switch_off(device)

    from h2loop.client.connection import connect
    from h2loop.commands.operate import tell_status
    from h2loop.console import aligned, say

    if not remark:
        try:
            with connect(device) as bench:
                tell_status(bench, rows=1)
            return
        except BoardError as error:  # the board has confirmed the stop all the same
            remark = str(error)
    say(aligned([("State", f"off; {remark}")]))
    report(status=None, remark=remark)
