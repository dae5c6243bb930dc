"""The limits and priors that docs/maths.md states, each from both sides."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.crowded_band import carrier, run, wave
from hardware import Layout, Length
from receiver import Estimation, find_direction
from receiver.band.signal import Signal
from receiver.engine.judge import judge
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.lattice import Lattice
from receiver.estimators.arrays.model import ArrayModel
from receiver.estimators.inference.estimate import Estimate, summarise
from receiver.estimators.inference.likelihood import OneSlot
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import infer
from receiver.estimators.inference.priors import VARIANCES, Priors, error_prior
from receiver.estimators.samples.covariance import Covariance
from receiver.tracking.emitter import Emitter
from receiver.tracking.track import Track
from receiver.tracking.tracker import Detection
from tests.support.in_process import digital_engine, digital_slot, gaussian, with_status


@pytest.mark.parametrize(
    ("mass", "sigma_deg", "status"),
    [(0.96, 19, "ok"), (0.94, 1, "ambiguous"), (0.99, 21, "ambiguous")],
)
def test_ok_needs_95_percent_of_the_mass_and_an_error_bar_under_20_degrees(mass, sigma_deg, status):
    estimate = Estimate(0.0, sigma_deg, sigma_deg, mass, snr=10, match=1)
    assert judge(estimate, fov_deg=90, caveat=None, searches=False)[0] == status


def stated_prior(error_deg):
    """For a digital array, without the last value of v, which stands for no wave."""
    logs = np.log(VARIANCES[1:-1])
    shapes = [norm.pdf(logs, np.log(v), 0.7) for v in (2 * np.radians(error_deg or 10) ** 2, 0.3)]
    assumed, echoes = (each * np.gradient(logs) / (each @ np.gradient(logs)) for each in shapes)
    exact = 0.01 if error_deg else 0.9
    return np.array([exact, *(1 - exact) * (0.85 * assumed + 0.1 * echoes + 0.05 / len(logs))])


@pytest.mark.parametrize("error_deg", [0, 3, 10])
def test_the_prior_of_the_error_is_the_stated_mixture(error_deg):
    prior = np.exp(error_prior(error_deg, is_digital=True).log_prior)
    assert prior == pytest.approx([*stated_prior(error_deg), 1e-4], rel=1e-3)


@pytest.mark.parametrize(("sigmas", "status"), [(2.88, "ambiguous"), (3.15, "ok")])
def test_an_emitter_must_be_about_three_sigma_from_the_end_of_a_line(sigmas, status):
    """Here σ is 0.02 in sin θ, so 0.1/σ·exp(−z²/2) is a twentieth at z = 3."""
    random, snapshots, snr = np.random.default_rng(0), 100, 0.27
    basis = np.linalg.qr(gaussian(random, snapshots, 5)).Q.T * np.sqrt(snapshots)
    sigma = np.sqrt((1 + 4 * snr) / (2 * snapshots * snr**2 * 4 * 5 * np.pi**2))
    wavefront = np.exp(1j * np.pi * np.arange(4) * (1 - sigmas * sigma))
    samples = np.sqrt(snr) * np.outer(wavefront, basis[0]) + basis[1:]
    record = find_direction(samples, Estimation(model_error_deg=0))
    assert record.status == status


def test_the_track_has_the_steady_gain_of_its_tracking_index():
    """For white acceleration with λ² = 1e-4 of the measurement's variance, the gain is about √(2λ)."""
    track = Track()
    for index in range(300):
        track.update(index, 0.0, 1.0, 0.0)
    track.update(300, 1.0, 1.0, 0.0)
    assert track.angle_deg(300) == pytest.approx(1 - np.exp(-np.sqrt(0.02)), rel=0.02)


@pytest.mark.parametrize(
    ("step", "slots", "follows"), [(4.0, 1, False), (4.6, 1, True), (3.3, 4, True), (2.4, 8, False)]
)
def test_the_track_starts_over_on_a_jump_of_four_sigma_or_a_lasting_smaller_one(step, slots, follows):
    track = Track()
    for index in range(300 + slots):
        track.update(index, step * (index >= 300), 1.0, 0.0)
    assert (track.angle_deg(299 + slots) == pytest.approx(step)) == follows


def test_a_new_track_allows_for_0_3_degrees_a_slot_and_a_quarter_of_the_model_error_as_noise():
    track = Track()
    track.update(0, 0.0, 1.0, 4.0)
    assert track.sigma_deg(10) == pytest.approx(np.sqrt(1 + 4 / 4 + (10 * 0.3) ** 2 + 4), rel=0.01)


def test_the_track_coasts_for_ten_slots():
    track, alive = Track(), []
    for index in range(5):
        track.update(index, 0.0, 1.0, 0.0)
    for _ in range(12):
        track.miss()
        alive.append(track.alive)
    assert alive == [True] * 10 + [False] * 2


def two_carriers(levels_db, angles_deg):
    """The levels are taken from an iterator, a pair for each slot."""

    def scene(random, length):
        pairs = zip(next(levels_db), angles_deg, (300e3, -450e3), strict=True)
        return sum(10 ** (db / 20) * wave(deg) * carrier(random, length, hz) for db, deg, hz in pairs)

    return scene


@pytest.mark.parametrize(("weaker_db", "first_slot"), [(6, 0), (10, 7)])
def test_a_station_8_db_under_another_on_its_mast_has_to_last_30000_snapshots(weaker_db, first_slot):
    records, _ = run(two_carriers(iter([(20, 20 - weaker_db)] * 9), (40, 40)), 9, 4096, sources="auto")
    assert [len(record.sources) for record in records] == [1] * first_slot + [2] * (9 - first_slot)


@pytest.mark.parametrize(("weaker_db", "count"), [(28, 2), (32, 1)])
def test_a_carrier_30_db_under_another_with_its_response_is_a_spur(weaker_db, count):
    (record,), _ = run(two_carriers(iter([(30, 30 - weaker_db)]), (40, 40)), 1, sources="auto")
    assert len(record.sources) == count


@pytest.mark.parametrize(("stronger_db", "angle_deg"), [(2, 40), (4, 100)])
def test_the_record_changes_to_an_emitter_that_is_3_db_stronger(stronger_db, angle_deg):
    records, _ = run(two_carriers(iter([(10, 5), (10, 10 + stronger_db)]), (40, 100)), 2, 65536)
    assert records[1].angle_deg == pytest.approx(angle_deg, abs=2)


@pytest.mark.parametrize(("weaker_db", "warns"), [(30, True), (50, False)])
def test_an_emitter_40_db_under_the_first_is_not_warned_of(weaker_db, warns):
    _, warnings = run(two_carriers(iter([(40, 40 - weaker_db)]), (40, 100)), 1, 4096)
    assert any("more than one" in text for text in warnings) == warns


@pytest.mark.parametrize(("weaker_db", "ids"), [(9, 1), (16, 2)])
def test_a_burst_in_a_new_band_is_the_same_emitters_only_at_about_its_level(weaker_db, ids):
    """The odds for it are 30·exp(−(dB/3)²/2) times what the direction gives, here about 100."""
    levels_db = iter([(20, -99), (-99, -99), (-99, 20 - weaker_db)])
    records, _ = run(two_carriers(levels_db, (40, 40)), 3, 16384)
    assert len({each.id for record in records for each in record.sources}) == ids


def test_an_emitters_range_of_frequencies_is_that_of_its_last_32_slots():
    """It hops once. A carrier from its direction on the frequency that it left is its own at first."""
    levels_db = iter([(10, -99), *[(-99, 10)] * 2, *[(9, 10)] * 36])
    records, _ = run(two_carriers(levels_db, (40, 40)), 39, 1024, sources="auto")
    assert [len(record.sources) for record in records] == [1] * 32 + [2] * 7


def test_a_drift_stops_the_ok_at_10_degrees_rms_and_is_named_at_120_degrees():
    random, engine, outcomes = np.random.default_rng(0), digital_engine(4), []
    turns_deg = np.array([[1], [-1], [-1], [1]])  # in each slot; no motion gives any of it
    for index in range(66):
        wavefront = np.exp(1j * np.radians(turns_deg) * (index + np.arange(512) / 512))
        samples = 300 * wavefront * gaussian(random, 512) + gaussian(random, 4, 512)
        outcomes.append(engine.process(digital_slot(samples, index)))
    assert len(with_status([each.record for each in outcomes], "ok")) == pytest.approx(10, abs=1)
    assert [each.record.slot for each in outcomes if each.warnings] == pytest.approx([60], abs=1)


@pytest.mark.parametrize(("sigma_deg", "status"), [(5.8, "ok"), (6.5, "ambiguous")])
def test_near_is_within_12_degrees(sigma_deg, status):
    """95% of a normal distribution lies within 1.96 sigma."""
    layout = Layout.circle(5, 1, Length(0.35))
    model = ArrayModel(layout.at(None), two_angles=False)
    beamformer, wavefront = Beamformer(Lattice(model, np.pi), np.ones((5, 1), complex)), wave(0) / np.sqrt(5)
    seen = Measurement(beamformer, wavefront, wavefront[:, :0], 1e-6, 1, 1e-3, 1000)
    posterior = infer(OneSlot(seen), Priors(0, 180), [])
    posterior.sigma[:, 0] = np.radians(sigma_deg)
    estimate = summarise(posterior, seen, Priors(0, 180))[0]
    assert estimate.mass == pytest.approx(1 - 2 * norm.sf(12 / sigma_deg), abs=0.003)
    assert judge(estimate, fov_deg=180, caveat=None, searches=False)[0] == status


@pytest.mark.parametrize(("snapshots", "is_listed"), [(1, False), (2, True)])
def test_one_cell_is_no_further_emitter_however_well_it_fits(snapshots, is_listed):
    """Two transmitters that hop at the same moment leave such cells, with the sum of their responses."""
    signal = Signal(Covariance.of(wave(0) * np.ones(snapshots)))
    heard = Detection(Emitter(0, signal), signal, Estimate(0.0, 1.0, 1.0, mass=1, snr=10, match=1))
    assert heard.is_confirmed([], 1024) == is_listed
