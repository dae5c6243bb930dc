"""Places on a spherical Earth, and the plane in which great circles are straight."""

import numpy as np
from numpy.typing import ArrayLike

from hardware.array import Complex, Real

EARTH_RADIUS_M = 6_371_008.8

Place = tuple[float, float]  # latitude and longitude, in degrees


def destinations(
    latitude_deg: ArrayLike, longitude_deg: ArrayLike, bearing_deg: ArrayLike, distance_m: ArrayLike
) -> tuple[Real, Real]:
    """The latitudes and longitudes so far along great circles."""
    start, bearing = np.radians(latitude_deg), np.radians(bearing_deg)
    arc = np.divide(distance_m, EARTH_RADIUS_M)
    sine = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(bearing)
    turn = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * sine)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1))), (np.degrees(turn) + longitude_deg + 180) % 360 - 180


def projected(origin: Place, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Complex:
    """Places in the gnomonic plane about `origin`, as north + j·east in metres."""
    start, latitude = np.radians(origin[0]), np.radians(latitude_deg)
    turn = np.radians(np.subtract(longitude_deg, origin[1]))
    cosine = np.sin(start) * np.sin(latitude) + np.cos(start) * np.cos(latitude) * np.cos(turn)
    north = np.cos(start) * np.sin(latitude) - np.sin(start) * np.cos(latitude) * np.cos(turn)
    east = np.cos(latitude) * np.sin(turn)
    return np.asarray(EARTH_RADIUS_M * (north + 1j * east) / np.maximum(cosine, 0.1))


def unprojected(origin: Place, point_m: complex) -> Place:
    """The place at a point of the gnomonic plane about `origin`."""
    arc_m = EARTH_RADIUS_M * np.arctan(abs(point_m) / EARTH_RADIUS_M)
    latitude_deg, longitude_deg = destinations(*origin, np.angle(point_m, deg=True), arc_m)
    return float(latitude_deg), float(longitude_deg)


def apart_m(first: Place, second: Place) -> float:
    """The distance between two places that are within some hundred kilometres."""
    return abs(complex(projected(first, *second)))
