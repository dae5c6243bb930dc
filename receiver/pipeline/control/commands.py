"""What a window may ask of a running receiver. Paths are those of the receiver's host."""

import msgspec

from hardware.frontend import Adjustment
from receiver.estimation import Estimation

SIMULATOR, FILES = "sim", "files"


class _Command(msgspec.Struct, frozen=True, tag=True, forbid_unknown_fields=True):
    pass


class Estimate(_Command, frozen=True):
    """Estimate with these options from the next slot on."""

    estimation: Estimation


class SetSnapshots(_Command, frozen=True):
    """Change L."""

    snapshots: int


class Adjust(_Command, frozen=True):
    """Retune, move the simulated emitter, seek or loop: whatever `SourceInfo.controls` offers."""

    change: Adjustment


class Pace(_Command, frozen=True):
    """Slots a second from a source that can wait; 0 is flat out."""

    slot_rate_hz: float


class Pause(_Command, frozen=True):
    """Hold or release a source that can wait."""

    paused: bool = True


class Step(_Command, frozen=True):
    """Pause, and take one more slot."""


class StartRecording(_Command, frozen=True):
    """Record from the next slot on."""

    path: str
    overwrite: bool = False


class StopRecording(_Command, frozen=True):
    """Finish the recording."""


class Calibrate(_Command, frozen=True):
    """Measure from an emitter at a known angle, apply the result, and save it if a path is given."""

    angle_deg: float
    path: str | None = None
    overwrite: bool = False
    adds: bool = False  # to the angles that the commands before it measured


class CheckCalibration(_Command, frozen=True):
    """Judge the calibration at a known angle. If it fails, this is refused and no slot is `ok`."""

    angle_deg: float


class CancelCalibration(_Command, frozen=True):
    """Stop a `Calibrate` or a `CheckCalibration` that is under way, which is then refused."""


class SaveCalibration(_Command, frozen=True):
    """Write the calibration in use."""

    path: str
    overwrite: bool = False


class UseCalibration(_Command, frozen=True):
    """Apply a calibration file, or with None stop applying any."""

    path: str | None


class OpenFiles(_Command, frozen=True):
    """Replay these files instead. `settings_toml` holds any options that they need, like `channels = 4`."""

    paths: tuple[str, ...]
    settings_toml: str = ""


class OpenSource(_Command, frozen=True):
    """Change to another source with just these settings. `kind` is `SIMULATOR`, `FILES` or a board."""

    kind: str
    paths: tuple[str, ...] = ()
    settings_toml: str = ""


class GetSettings(_Command, frozen=True):
    """The reply's text is the settings in force, as TOML that `--config` accepts."""


class Stop(_Command, frozen=True):
    """End the receiver."""


Command = (
    Estimate
    | SetSnapshots
    | Adjust
    | Pace
    | Pause
    | Step
    | StartRecording
    | StopRecording
    | Calibrate
    | CheckCalibration
    | CancelCalibration
    | SaveCalibration
    | UseCalibration
    | OpenFiles
    | OpenSource
    | GetSettings
    | Stop
)
