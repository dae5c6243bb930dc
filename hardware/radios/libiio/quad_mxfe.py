"""The Quad-MxFE: four AD9081s that sample RF directly and tune with digital mixers."""

from hardware.frontend import FrontEnd
from hardware.options.source import SourceOptions
from hardware.radios.libiio.board import Board, BoardTuning, Facts, adopt, open_board
from hardware.radios.libiio.iio_libraries import load_adi
from hardware.radios.libiio.iio_radio import open_iio_radio
from hardware.radios.libiio.link import Link
from hardware.radios.options import RadioOptions

_STOCK_ADC_RATE_HZ = 4_000_000_000


class QuadMxfe(Board):
    """Its firmware fixes the sample rate and the number of channels. Gain is that of the attenuator."""

    facts = Facts(
        name="quad-mxfe",
        example_uri="ip:192.168.2.1",
        default=BoardTuning(3.2e9, 250e6, 0.0),
        frequency_hz=(10e6, 7.5e9),
        sample_rate_hz=None,
        gain_db=(-31.5, 0),
        full_scale=32768,
        zero_if=False,
    )

    def __init__(self, link: Link, options: RadioOptions) -> None:
        self.sdr = adopt(load_adi().QuadMxFE, open_board(link, str(options.uri), self.facts.name))
        self.sdr.__init__(options.uri)
        self.channels = tuple(range(len(self.sdr.rx_channel_names) // 2))
        stated = self.sdr._rxadc.find_channel("voltage0_i").attrs.get("adc_frequency")
        self._adc_rate_hz = int(stated.value) if stated else _STOCK_ADC_RATE_HZ

    def tune(self, tuning: BoardTuning) -> BoardTuning:
        # In an even Nyquist zone the upright image of the signal is at a negative frequency.
        half_hz = self._adc_rate_hz // 2
        zone = int(tuning.frequency_hz // half_hz) + 1
        mixer_hz = (round(float(tuning.frequency_hz)) + half_hz) % self._adc_rate_hz - half_hz
        # pyadi-iio can set the zone of a multi-chip board, by chip, but cannot read it.
        self.sdr.rx_nyquist_zone = _each(self.sdr.rx_main_nco_frequencies, "odd" if zone % 2 else "even")
        self._set_all("rx_main_nco_frequencies", mixer_hz)
        self._set_all("rx_channel_nco_frequencies", 0)
        gain_db = 0.0
        if self.sdr._rx_dsa is not None:
            self.sdr.rx_dsa_gain = tuning.gain_db
            gain_db = float(self.sdr.rx_dsa_gain)
        return BoardTuning(tuning.frequency_hz, float(next(iter(self.sdr.rx_sample_rate.values()))), gain_db)

    def _set_all(self, name: str, value: int) -> None:
        """Mixers are set one after another, which leaves their phases apart: so only if they differ."""
        now = getattr(self.sdr, name)
        if now != (wanted := _each(now, value)):
            self.phase_jumps += 1
            setattr(self.sdr, name, wanted)


def _each(like: dict[str, list[int]], value: object) -> dict[str, list[object]]:
    """One value for every mixer of every chip, in pyadi-iio's form."""
    return {chip: [value] * len(values) for chip, values in like.items()}


def open_quad_mxfe(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """A Quad-MxFE."""
    return open_iio_radio(QuadMxfe, options, source)
