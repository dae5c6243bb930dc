"""The chips whose settings change the samples, with the habits that catch drivers out."""

import errno

import numpy as np

from hardware.array import Complex
from hardware.emulator.device import DEBUG, DEVICE, Device, number

_PHASE_STEP_DEG = 360 / 128
_ATTENUATOR_DB = -23.0


class Adar1000(Device):
    """Four phase shifters. What is written has no effect until it is latched."""

    def __init__(self, label: str) -> None:
        super().__init__("adar1000", label)
        self.add(
            DEVICE,
            "beam_mem_enable bias_mem_enable sequencer_enable pol sw_drv_en_pol sw_drv_en_tr sw_drv_tr_state "
            "tr_source tr_spi rx_en tx_en rx_lna_enable rx_vga_enable rx_vm_enable tx_drv_enable "
            "tx_vga_enable tx_vm_enable bias_current_rx bias_current_rx_lna bias_current_tx "
            "bias_current_tx_drv lna_bias_out_enable rx_load_spi tx_load_spi",
        )
        for channel in range(4):
            for direction in ("INPUT", "OUTPUT"):
                self.add(f"{direction} voltage{channel}", "hardwaregain phase", powerdown=1, attenuation=1)
        self._latched = np.zeros(4, np.complex128)

    def accept(self, scope: str, name: str, text: str) -> str:
        if name == "phase":
            # The kernel's table search does not round up across 360°, and drops a fraction's sign.
            value = number(text)
            value = int(value) % 360 + abs(value) % 1
            return f"{min(round(value / _PHASE_STEP_DEG), 127) * _PHASE_STEP_DEG:.6f}"
        if scope != DEBUG:
            number(text, 0, 127 if name == "hardwaregain" else 255)
        if name == "rx_load_spi":
            self._latched = np.array([self._pending(f"INPUT voltage{channel}") for channel in range(4)])
        return text

    def _pending(self, scope: str) -> complex:
        gain = self.number(scope, "hardwaregain") / 127
        if not self.number(scope, "attenuation"):  # 1 bypasses the attenuator
            gain *= 10 ** (_ATTENUATOR_DB / 20)
        return complex(gain * np.exp(1j * np.radians(self.number(scope, "phase"))))

    def taps(self) -> Complex:
        """The factor (4,) by which each input's RF signal is multiplied: a positive phase is a lead."""
        powered = [not self.number(f"INPUT voltage{channel}", "powerdown") for channel in range(4)]
        return np.asarray(self._latched * powered * self.number(DEVICE, "rx_en"))


class Ad9361(Device):
    """Two receivers on one oscillator. They start with automatic gain, which hides a beam's shape."""

    def __init__(self, name: str = "ad9361-phy", receivers: int = 2) -> None:
        super().__init__(name)
        self.retunes = 0
        rates = "BBPLL:983040000 DAC:245760000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
        self.add(DEVICE, "filter_fir_config multichip_sync", tx_path_rates=rates, ensm_mode="fdd")
        self.add(DEBUG, "loopback initialize")
        self.add("INPUT out", "voltage_filter_fir_en")
        self.add("OUTPUT altvoltage0", frequency=2_400_000_000)
        self.add("OUTPUT altvoltage1", "powerdown", frequency=2_450_000_000)
        for channel in range(receivers):
            self.add(f"INPUT voltage{channel}", gain_control_mode="slow_attack", hardwaregain="71.000000 dB")
            self.add(f"OUTPUT voltage{channel}", hardwaregain="-10.000000 dB")
        self.add(
            "INPUT voltage0", sampling_frequency=30_720_000, rf_bandwidth=18_000_000, quadrature_tracking_en=1
        )

    @property
    def lo_hz(self) -> float:
        """The receive oscillator's frequency."""
        return self.number("OUTPUT altvoltage0", "frequency")

    @property
    def rate_hz(self) -> float:
        """Samples a second."""
        return self.number("INPUT voltage0", "sampling_frequency")

    def gain_db(self, channel: int) -> float | None:
        """A receiver's gain, or None while it is automatic."""
        scope = f"INPUT voltage{channel}"
        return (
            self.number(scope, "hardwaregain") if self.read(scope, "gain_control_mode") == "manual" else None
        )

    def accept(self, scope: str, name: str, text: str) -> str:
        if name == "frequency":
            value = number(text, 70e6, 6e9)
            self.retunes += scope == "OUTPUT altvoltage0"
            return str(int(value))
        if name == "sampling_frequency":
            return str(int(number(text, 520_833, 61.44e6)))
        if name == "gain_control_mode" and text not in ("manual", "slow_attack", "fast_attack", "hybrid"):
            raise OSError(errno.EINVAL, text)
        if name == "hardwaregain" and scope.startswith("OUTPUT"):
            return f"{number(text, -89.75, 0):.6f} dB"
        if name == "hardwaregain":
            if self.read(scope, "gain_control_mode") != "manual":
                raise OSError(errno.EOPNOTSUPP, text)
            low, high = (-1, 73) if self.lo_hz <= 1.3e9 else (-3, 71) if self.lo_hz <= 4e9 else (-10, 62)
            return f"{int(number(text, low, high)):.6f} dB"
        return text


class Ad9081(Device):
    """Four RF converters, each followed by a digital mixer."""

    ADC_RATE_HZ, RATE_HZ = 4_000_000_000, 250_000_000

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.retunes = 0
        for n in range(4):
            for direction, path in (
                ("INPUT", "FDDC{0}->CDDC{0}->ADC{0}"),
                ("OUTPUT", "FDUC{0}->CDUC{0}->DAC{0}"),
            ):
                for part in "iq":
                    self.add(
                        f"{direction} voltage{n}_{part}",
                        "main_nco_frequency main_nco_phase channel_nco_frequency channel_nco_phase",
                        label=path.format(n),
                        nyquist_zone="odd",
                        sampling_frequency=self.RATE_HZ,
                        adc_frequency=self.ADC_RATE_HZ,
                    )

    def accept(self, scope: str, name: str, text: str) -> str:
        if name.endswith("nco_frequency"):
            number(text, -self.ADC_RATE_HZ / 2, self.ADC_RATE_HZ / 2)
            self.retunes += 1
        if name in ("sampling_frequency", "adc_frequency") or (
            name == "nyquist_zone" and text not in ("odd", "even")
        ):
            raise OSError(errno.EINVAL, text)
        return text

    def band(self, channel: int) -> tuple[float, bool]:
        """The RF frequency that comes out at 0 Hz, and whether the spectrum is inverted.

        Real sampling leaves a wave of frequency f at f and, conjugated, at −f, both modulo the ADC's rate.
        """
        scope = f"INPUT voltage{channel}_i"
        mixer_hz = self.number(scope, "main_nco_frequency") + self.number(scope, "channel_nco_frequency")
        if self.read(scope, "nyquist_zone") == "odd":
            return abs(mixer_hz), mixer_hz < 0
        return self.ADC_RATE_HZ - abs(mixer_hz), mixer_hz > 0


class Attenuator(Device):
    """The Quad-MxFE's step attenuator, common to all inputs."""

    def __init__(self) -> None:
        super().__init__("hmc425a")
        self.add("OUTPUT voltage0", hardwaregain="-15.000000 dB")

    def accept(self, scope: str, name: str, text: str) -> str:
        return f"{round(2 * number(text, -31.5, 0)) / 2:.6f} dB"


class Numeric(Device):
    """A device whose attributes are numbers, apart from the named modes and labels."""

    def accept(self, scope: str, name: str, text: str) -> str:
        if name in ("frequency", "powerdown", "raw"):
            number(text, 0, 13e9)
        return text


def synthesiser() -> Device:
    """The Phaser's ADF4159, which locks to a quarter of the oscillator's frequency."""
    device = Numeric("adf4159")
    device.add(
        "OUTPUT altvoltage0",
        "frequency_deviation_range frequency_deviation_step frequency_deviation_time",
        frequency=3_000_000_000,
        powerdown=1,
        ramp_mode="disabled",
        ramp_mode_available="disabled continuous_sawtooth continuous_triangular single_sawtooth_burst",
    )
    device.add(
        DEBUG,
        "adi,delay-start-word adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable "
        "adi,ramp-delay-enable adi,txdata-trigger-delay-enable adi,single-full-triangle-enable "
        "adi,txdata-trigger-enable",
    )
    return device


def pins(outputs: str, inputs: str = "") -> Device:
    """Labelled GPIO pins; each is channel `voltageN` of its direction, in the order given."""
    device = Numeric("one-bit-adc-dac")
    for direction, labels in (("OUTPUT", outputs), ("INPUT", inputs)):
        for n, label in enumerate(labels.split()):
            device.add(f"{direction} voltage{n}", "raw", label=label)
    return device


def transmitter(name: str, scan: list[str]) -> Device:
    """A DAC core with its tone generators. It is there to be found, and left alone."""
    device = Numeric(name)
    device.add_scan((f"OUTPUT {channel}" for channel in scan), 16)
    for n in range(2 * len(scan)):
        device.add(f"OUTPUT altvoltage{n}", "raw scale frequency phase")
    return device


def tdd_engine() -> Device:
    """The Pluto's timing engine, whose channel 1 gates the receive DMA."""
    device = Device("iio-axi-tdd-0")
    device.add(DEVICE, "enable sync_external")
    for channel in range(3):
        device.add(f"OUTPUT channel{channel}", "enable polarity")
    return device
