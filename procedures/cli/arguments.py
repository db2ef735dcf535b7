"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from labcal import METHODS

Method = Annotated[
    str | None, Option(help=f"One of {', '.join(METHODS)}. Default: chosen from the recording.")
]
Range = Annotated[
    float | None, Option("--range", metavar="METRES", help="From the array's centre to the target.")
]
Height = Annotated[
    float | None, Option("--height", metavar="METRES", help="The target's height above the array's centre.")
]
FarField = Annotated[
    float | None, Option("--far-field", metavar="METRES", help="Ignore echoes nearer than this.")
]
Config = Annotated[Path | None, Option(help="The radar configuration, if it is not with the recording.")]
Force = Annotated[bool, Option("--force", help="Replace files that exist.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
