"""The options that describe any source: its array and its tuning."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import field

from hardware import limits
from hardware.array import HALF_WAVELENGTH, Layout, Panel, parse_panel
from hardware.errors import InputError
from hardware.options.declaration import Option, Options
from hardware.units import LEAST_LIKELY_RATE_HZ, Length, Unit, parse_hz, parse_length, with_prefix

_LEAST_WAVELENGTHS = 0.13  # antennas closer than this couple too strongly to be an array


class SourceOptions(Options, frozen=True, kw_only=True):
    """What is left as None is the source's to decide."""

    subarrays: Annotated[
        int | None, Option("Subarrays, one for each receiver channel.", "K", low=2, high=limits.MAX_SUBARRAYS)
    ] = None
    elements: Annotated[
        int | None,
        Option(
            "Elements in each subarray; 1 is fully digital.", "M", low=1, high=limits.MAX_SUBARRAY_ELEMENTS
        ),
    ] = None
    spacing: Annotated[
        Length | None,
        Option(
            "Spacing of a line or panel, in wavelengths or with a unit (14mm).", "D", parse_length, 1e-6, 1e4
        ),
    ] = None
    circle: Annotated[
        Length | None,
        Option(
            "Radius of a circle: element 0 forward, numbered clockwise.", "RADIUS", parse_length, 1e-6, 1e4
        ),
    ] = None
    positions: Annotated[
        tuple[tuple[float, ...], ...] | None,
        Option("[forward, right] or [forward, right, up] of each element.", file_only=True),
    ] = None
    position_unit: Annotated[Unit, Option("The unit of positions.", file_only=True)] = "wavelength"
    members: Annotated[
        tuple[tuple[int, ...], ...] | None, Option("The element numbers of each subarray.", file_only=True)
    ] = None
    snapshots: Annotated[
        int | None, Option("Snapshots in each slot.", "L", low=1, high=limits.MAX_SNAPSHOTS)
    ] = None
    frequency_hz: Annotated[
        float | None, Option("RF frequency at the centre of the band (2.4G).", "HZ", parse_hz, 1, 1e13)
    ] = field(default=None, name="frequency")
    sample_rate_hz: Annotated[
        float | None, Option("Samples a second (2.4M).", "HZ", parse_hz, 1e-3, 1e12)
    ] = field(default=None, name="sample-rate")
    panel: Annotated[
        Panel | None, Option("An upright panel, with its subarrays (4x8/2x4).", "RxC[/RxC]", parse_panel)
    ] = None
    switched: Annotated[
        int | None,
        Option("One channel stays this long on each element in turn.", "SAMPLES", low=1, high=1 << 20),
    ] = None
    switch_order: Annotated[
        tuple[int, ...],
        Option(
            "The elements as the switch visits them, from 0.", "N", low=0, high=limits.MAX_SWITCH_VISITS - 1
        ),
    ] = ()
    settle: Annotated[int, Option("What to drop after each switch.", "SAMPLES", low=0, high=1 << 20)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(shape is not None for shape in (self.spacing, self.circle, self.positions)) > 1:
            raise InputError("--spacing, --circle and positions each give the array's shape; keep one")
        if self.panel and (self.circle or self.positions or self.members):
            raise InputError(
                "--panel gives the array's shape and subarrays; leave out --circle, positions and members"
            )

        if self.settle >= (self.switched or 1):
            raise InputError("--settle drops the start of each visit, so it needs a larger --switched")

    @property
    def states_shape(self) -> bool:
        """Whether these options say where the elements stand."""
        return bool(self.spacing or self.circle or self.positions or self.panel)

    def doubts(self) -> Iterator[str]:
        """A warning for each value that was probably typed without its unit."""
        for flag, size in (("spacing", self.spacing), ("circle", self.circle)):
            if size and size.unit == "wavelength" and size.value < _LEAST_WAVELENGTHS:
                yield (
                    f"--{flag} {size.value:g} is in wavelengths, which is very small; "
                    f"did you mean {size.value:g}m?"
                )
        for flag, value, least_hz, usual_hz in (
            ("frequency", self.frequency_hz, 3e4, 3e7),
            ("sample-rate", self.sample_rate_hz, LEAST_LIKELY_RATE_HZ, 1.9e5),
        ):
            if value and value < least_hz and (likely := with_prefix(value, usual_hz)):
                yield f"--{flag} {value:g} is in hertz, which is very low; did you mean {likely}?"

    def layout(self, *, subarrays: int, elements: int) -> Layout:
        """The array asked for, of a source that can make any; the arguments are its defaults."""
        if self.panel:
            return self._panel(self.panel)
        listed = self.members and sum(map(len, self.members))
        if count := listed or len(self.positions or ()):
            return self.layout_within(Layout.line(count))
        return self._shaped(Layout.line(self.subarrays or subarrays, self.elements or elements))

    def switched_layout(self, usual: int = 0) -> Layout:
        """The elements that a switch visits. `usual` is their number if nothing else gives it."""
        count = max(self.switch_order, default=usual - 1) + 1
        if not (count or self.subarrays or self.panel or self.positions):
            raise InputError("say how many antennas the switch visits, like --subarrays 4")
        layout = self.layout(subarrays=count, elements=1)
        if layout.elements > 1:
            raise InputError(
                "a switch visits single antennas; give their number as --subarrays, with no --elements"
            )
        return layout

    def visits(self, layout: Layout) -> tuple[int, ...]:
        """The element of each visit in one pass of the switch."""
        order = self.switch_order or tuple(range(layout.subarrays))
        if len(order) > limits.MAX_SWITCH_VISITS:
            raise InputError(
                f"a pass of the switch has at most {limits.MAX_SWITCH_VISITS} visits, not {len(order)}"
            )
        if set(order) != set(range(layout.subarrays)):
            raise InputError(
                f"--switch-order must name each of the elements 0 to {layout.subarrays - 1}, and no other"
            )
        return order

    def check_unswitched(self) -> None:
        """Refuse an order that would have no effect."""
        if self.switch_order:
            raise InputError(
                "--switch-order needs --switched; --channel-order is for a channel on each element"
            )

    def layout_within(self, native: Layout) -> Layout:
        """The array asked for, of a source whose own array is `native`.

        With a channel for each element, the first K·M are grouped into subarrays. Analog subarrays
        are what they are: only their shape can be restated.
        """
        if self.panel:
            panel = self._panel(self.panel)
            if len(panel.positions) != len(native.positions) or native.elements not in (1, panel.elements):
                raise InputError(
                    f"--panel {self.panel} does not suit this source's {native.subarrays} channels "
                    f"and {len(native.positions)} elements"
                )
            return panel
        if native.elements > 1:
            asked = (self.subarrays or native.subarrays, self.elements or native.elements)
            if asked != (native.subarrays, native.elements) or self.members not in (None, native.members):
                raise InputError(
                    f"this source has {native.subarrays} subarrays of {native.elements} elements, already "
                    "summed; leave out --subarrays, --elements and members"
                )
            return self._shaped(native)
        count = len(native.positions if self.positions is None else self.positions)
        if self.members:
            subarrays, elements = len(self.members), len(self.members[0])
            if (self.subarrays or subarrays, self.elements or elements) != (subarrays, elements):
                raise InputError("members disagrees with --subarrays or --elements; leave those two out")
        else:
            elements = self.elements or 1
            subarrays = self.subarrays or max(count // elements, 2)
        limits.check_array_size(subarrays, elements)
        needed = subarrays * elements
        if needed > len(native.positions):
            raise InputError(
                f"{subarrays} subarrays of {elements} elements need {needed} channels, but the source has "
                f"{len(native.positions)}; lower --subarrays or --elements"
                + (f", or did you mean --subarrays {elements}?" if elements == len(native.positions) else "")
            )
        grouped = Layout.of(native.positions[:needed], elements, native.unit)
        return self._shaped(Layout(grouped.positions, self.members or grouped.members, native.unit))

    def _panel(self, shape: Panel) -> Layout:
        layout = Layout.panel(shape, self.spacing or HALF_WAVELENGTH)
        if (self.subarrays or layout.subarrays, self.elements or layout.elements) != (
            layout.subarrays,
            layout.elements,
        ):
            raise InputError("--panel disagrees with --subarrays or --elements; leave those two out")
        return layout

    def _shaped(self, layout: Layout) -> Layout:
        """`layout` with the shape asked for, if any."""
        if self.positions is not None:
            if len(self.positions) < len(layout.positions):
                raise InputError(f"positions lists {len(self.positions)} of {len(layout.positions)} elements")
            return Layout(self.positions[: len(layout.positions)], layout.members, self.position_unit)
        if self.circle is not None:
            shape = Layout.circle(layout.subarrays, layout.elements, self.circle)
        elif self.spacing is not None:
            shape = Layout.line(layout.subarrays, layout.elements, self.spacing)
        else:
            return layout
        return Layout(shape.positions, layout.members, shape.unit)
