"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Site = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
BusKey = Annotated[str, typer.Argument(metavar="BUS", help="A bus's key.", show_default=False)]
