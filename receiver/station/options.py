"""The options that put a receiver on a map."""

import re
from typing import Annotated

from msgspec import field

from hardware.errors import InputError
from hardware.options.declaration import Option, Options
from hardware.units import split_position

_MAX_NAME = 64
_OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_TILES = re.compile(r"https?://[\w.-]+(?::\d{1,5})?/(?:[^\s{}]|\{[xyz]\})+", re.ASCII)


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
        str | None, Option("Serve the map page for a phone, and bearings for map programs.", "HOST:PORT")
    ] = None
    tiles: Annotated[
        str | None,
        Option("The map page's tiles, with {z}, {x} and {y}; by default OpenStreetMap's.", "URL"),
    ] = None
    tiles_credit: Annotated[str | None, Option("The attribution of those tiles.", "TEXT")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.position and (len(self.position) != 2 or abs(self.position[0]) > 90):
            raise InputError(
                "--position takes a latitude from -90 to 90 and then a longitude, like 48.14,11.58"
            )
        if not 0 < len(self.station) <= _MAX_NAME:
            raise InputError(f"--station takes a name of 1 to {_MAX_NAME} characters")
        if not (_TILES.fullmatch(self.tiles_url) and all(f"{{{each}}}" in self.tiles_url for each in "zxy")):
            raise InputError(
                f"--tiles takes a URL with {{z}}, {{x}} and {{y}} in its path, like {_OPENSTREETMAP}"
            )

    @property
    def tiles_url(self) -> str:
        """Where the page finds tiles, once its user turns them on."""
        return _OPENSTREETMAP if self.tiles is None else self.tiles

    @property
    def tiles_origin(self) -> str:
        """The scheme, host and port of `tiles_url`."""
        return "/".join(self.tiles_url.split("/")[:3])
