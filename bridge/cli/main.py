"""`fieldbridge`: finds the command, and turns a user's mistake into one message."""

import io
import sys

from bridge.cli import running
from bridge.config.parsing.diagnostics import SiteError
from bridge.model import UserError


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for °C in an ASCII locale
    try:
        options = running.read_options(sys.argv[1:])
        if options:
            running.run(options)
            return
        from bridge.cli.app import build

        build(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="fieldbridge")
    except UserError as error:
        print(error if isinstance(error, SiteError) else f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
