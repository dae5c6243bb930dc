"""The Source dialog, and what the window asks before it changes the source."""

import pytest
from PyQt5.QtWidgets import QLabel, QListWidget, QTextBrowser

from receiver.gui import help
from receiver.pipeline.capture.controls import Controls
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.control.commands import OpenSource, StartRecording
from receiver.settings.given import Settings
from tests.receiver.gui.bench import DIGITAL
from tests.support.senders import bound


def test_a_radio_that_is_out_of_reach_is_explained_and_the_run_goes_on(open_bench):
    bench = open_bench("sim", **DIGITAL)
    with bound() as closed:
        dialog = bench.fill_in("ad9361", uri=f"ip:127.0.0.1:{closed.getsockname()[1]}")
        bench.agree()
    assert "cannot open ad9361" in dialog.problem.text()
    assert "ok libiio" in dialog.problem.text()
    assert bench.median() == pytest.approx(41, abs=1)


def test_a_window_starts_without_its_radio_and_a_remote_one_may_open_none():
    with bound() as closed:
        uri = f"ip:127.0.0.1:{closed.getsockname()[1]}"
        controls = Controls(SourceSpec(board="ad9361"), Settings({"uri": uri}), watched=True)
        asked, why = controls.status().unopened
        assert (asked.kind, uri in asked.settings_toml, uri in why, controls.paused) == (
            "ad9361",
            True,
            True,
            True,
        )
        with pytest.raises(ValueError, match="--remote-radios"):
            controls.execute(asked, trusted=False)
    with pytest.raises(ValueError, match="--share"):
        controls.execute(OpenSource("sim", (), 'calibration = "a.json"'), trusted=False)
    controls.session.close()


def test_changing_the_source_asks_before_it_ends_a_recording(open_bench, tmp_path):
    bench = open_bench("sim", **DIGITAL)
    bench.window.remote.send(StartRecording(str(tmp_path / "take")))
    bench.settle()
    bench.press("Ctrl+N")
    assert "recording will be finished" in bench.dialog().findChild(QLabel).text()
    bench.dialog().reject()
    assert bench.state.status.source.recording


def test_a_frequency_is_typed_in_megahertz(open_bench):
    bench = open_bench("sim", **DIGITAL, frequency="2.4G")
    dialog = bench.fill_in("Simulator", frequency="1090", sample_rate="2.4")
    dialog.main.fields["frequency"].editingFinished.emit()
    assert dialog.main.fields["frequency"].text() == "1090 MHz"
    bench.agree()
    assert (bench.state.setup.info.frequency_hz, bench.state.rate_hz) == (1090e6, 2.4e6)


def test_the_manual_opens(open_bench):
    bench = open_bench("sim", **DIGITAL)
    help.show_manual(bench.window)
    assert bench.dialog().findChild(QListWidget).count() > 10
    assert "hdoa" in bench.dialog().findChild(QTextBrowser).toPlainText()
