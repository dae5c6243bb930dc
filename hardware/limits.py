"""Stated limits, checked before anything of that size is allocated."""

from hardware.errors import InputError

MAX_SUBARRAYS = 4096
MAX_SUBARRAY_ELEMENTS = 256
MAX_ELEMENTS = 65536
MAX_SNAPSHOTS = 1 << 22
MAX_SWITCH_VISITS = 256
MAX_SLOT_BYTES = 1 << 28
MAX_TEXT_BYTES = 1 << 24


def check_array_size(subarrays: int, elements: int) -> None:
    """Refuse an array of K subarrays of M elements that is past the limits."""
    if not 2 <= subarrays <= MAX_SUBARRAYS:
        raise InputError(f"a direction needs 2 to {MAX_SUBARRAYS} subarrays (channels), not {subarrays}")
    if not 1 <= elements <= MAX_SUBARRAY_ELEMENTS:
        raise InputError(f"a subarray holds 1 to {MAX_SUBARRAY_ELEMENTS} elements, not {elements}")
    if subarrays * elements > MAX_ELEMENTS:
        raise InputError(
            f"{subarrays} subarrays of {elements} elements are past the limit of {MAX_ELEMENTS} elements; "
            "lower --subarrays or --elements"
        )


def check_slot_size(channels: int, snapshots: int) -> None:
    """Refuse a slot of complex64 samples that is past the limits."""
    if not 1 <= snapshots <= MAX_SNAPSHOTS:
        raise InputError(f"a slot holds 1 to {MAX_SNAPSHOTS} snapshots, not {snapshots}")
    if channels * snapshots * 8 > MAX_SLOT_BYTES:
        raise InputError(
            f"{channels} channels of {snapshots} snapshots are past the limit of "
            f"{MAX_SLOT_BYTES >> 20} MiB a slot; lower --snapshots"
        )
