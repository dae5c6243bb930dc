"""The map page after a four-hour drive, by the processor time of Chromium's main thread."""

import contextlib
import time

import numpy as np
from msgspec.structs import replace

from benchmarks.hunt import Drive
from receiver.outputs.map_server import MapServer
from receiver.station.options import StationOptions
from tests.support.browser import phone, text_of
from tests.support.maps import drive_records, fetch
from tests.support.running import wait_for

_TAP = """
    document.querySelector("#emitters button").click();
    requestAnimationFrame(() => setTimeout(arguments[0]));"""


def busy_ms(page):
    metrics = page.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(1000 * each["value"] for each in metrics if each["name"] == "TaskDuration")


def main():
    lap, _ = drive_records(Drive(seconds=1800))
    laps = [*lap, *lap[::-1]] * 4
    options = StationOptions(http="127.0.0.1:0")
    with contextlib.closing(MapServer(options, offset_hz=0, insecure=False)) as server, phone() as page:
        started_s = time.process_time()
        for slot, record in enumerate(laps):
            server.write(replace(record, slot=slot, time_s=float(slot)), b"")
        print(f"{1e6 * (time.process_time() - started_s) / len(laps):.0f} µs for each record")
        started_s, size = time.process_time(), len(fetch(server.url + "/map.json"))
        print(f"{time.process_time() - started_s:.2f} s to fit, and {size / 1000:.0f} kB to send")
        page.get(server.url)
        wait_for(lambda: text_of(page, "#map .badge"), "a position")
        print(len(text_of(page, "#map .badge")), "positions of 3")
        page.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
        marks_ms = []
        for _ in range(21):
            page.execute_async_script(_TAP)
            marks_ms.append(busy_ms(page))
        taps_ms = np.diff(marks_ms)
        print(f"from a tap to the next frame: median {np.median(taps_ms):.0f} ms, most {max(taps_ms):.0f} ms")


if __name__ == "__main__":
    main()
