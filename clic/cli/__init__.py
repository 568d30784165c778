"""The command line: a thin layer over the library. Heavy imports wait until a command needs them."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from clic.cli.commands import cli
from clic.errors import ClicError, printable


def _say(kind: str, message: Any) -> None:
    click.echo(f"clic: {kind}: {printable(' '.join(str(message).split()))}", err=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 an error, 2 a wrong command line, 130 interrupted."""
    if hasattr(sys.stdout, "reconfigure"):  # A name that the terminal cannot show must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    if hasattr(
        sys.stdout, "reconfigure"
    ):  # On Windows, output that goes to a file has a code page without most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            # On Windows, click would take a pattern of columns for one of files.
            return int(cli.main(arguments, prog_name="clic", standalone_mode=False, windows_expand_args=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
            return 2
        except click.ClickException as error:
            _say("error", error.format_message())
            return error.exit_code
        except (click.Abort, KeyboardInterrupt):
            _say("error", "interrupted")
            return 130
        except BrokenPipeError:  # As in `clic labels fit.nc | head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ClicError, OSError, MemoryError) as error:
            _say("error", error if str(error) else type(error).__name__)
            return 1
