"""The options that put a receiver on a map."""

from typing import Annotated

from msgspec import field

from hardware.errors import InputError
from hardware.options.declaration import Option, Options
from hardware.units import split_position

_MAX_NAME = 64


class StationOptions(Options, frozen=True, kw_only=True):
    """What is given here overrides what a recording says."""

    heading_deg: Annotated[
        float | None, Option("True bearing of the array's forward direction.", "DEG", low=-360, high=360)
    ] = field(default=None, name="heading")
    position: Annotated[
        tuple[float, ...],
        Option(
            "Where the array is, in degrees (WGS 84).", "LAT,LON", low=-180, high=180, split=split_position
        ),
    ] = ()
    gpsd: Annotated[str | None, Option("Take position and heading from this gpsd.", "HOST:PORT")] = None
    station: Annotated[str, Option("The station's name on maps.", "NAME")] = "hdoa"
    http: Annotated[
        str | None, Option("Serve /doa.xml and /DOA_value.html for map programs.", "HOST:PORT")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.position and (len(self.position) != 2 or abs(self.position[0]) > 90):
            raise InputError(
                "--position takes a latitude from -90 to 90 and then a longitude, like 48.14,11.58"
            )
        if not 0 < len(self.station) <= _MAX_NAME:
            raise InputError(f"--station takes a name of 1 to {_MAX_NAME} characters")
