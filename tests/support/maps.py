"""Records written out for the map outputs, and ways to read what those give."""

import json
import urllib.request

from receiver import Record, Source
from receiver.station.fix import Fix

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, data=None):
    with _OPENER.open(url, data, timeout=30) as reply:
        return reply.read().decode()


def heard(slot, place=(48.0, 11.0), bearing_deg=70.0, *, heading_deg=40.0, sigma_deg=3.0, **changes):
    """The record of one `ok` bearing, in slots of a second."""
    offset_hz, centre_hz = changes.pop("offset_hz", 0.0), changes.pop("centre_hz", 433.92e6)
    angle_deg = (bearing_deg - (heading_deg or 0) + 180) % 360 - 180
    true = {} if heading_deg is None else {"bearing_deg": bearing_deg % 360, "bearing_sigma_deg": sigma_deg}
    fields = {
        "time_s": float(slot),
        "status": "ok",
        "sources": (Source(angle_deg, 0.5, 20.0, 1, "ok", offset_hz, 5e3, **true),),
        "frequency_hz": centre_hz + offset_hz,
    }
    where = {"latitude_deg": place[0], "longitude_deg": place[1], "heading_deg": heading_deg}
    return Record(slot=slot, method="ml", **where | fields | changes)


def drive_records(drive, seed=0):
    """The records of one of benchmarks/hunt.py's drives, and the foxes' places."""
    columns, foxes = drive.draw(seed)
    rows = zip(*(each.tolist() for each in columns[:3]), strict=True)
    return [heard(slot, row[:2], row[2]) for slot, row in enumerate(rows)], foxes


def features(path, kind):
    return [each for each in json.loads(path.read_text())["features"] if each["properties"]["kind"] == kind]


def fix_of(point):
    facts = (
        point["properties"][key] for key in ("semi_major_m", "semi_minor_m", "major_bearing_deg", "bearings")
    )
    return Fix(*point["geometry"]["coordinates"][::-1], *facts)
