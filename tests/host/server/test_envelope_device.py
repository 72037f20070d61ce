"""A slow envelope through upload, recalibration and download."""

from myoloop_edge import Pipeline
from myoloop_edge.data.simulator import Wearing
from myoloop_host import train
from myoloop_host.server import fleet
from myoloop_host.server.recalibration import recalibrate


def test_a_device_at_10_hz_is_recalibrated(enrol, make_chunk, run_job):
    wearing = Wearing(channels=4, rate_hz=10, envelope=True)
    first = fleet.Calibration.of(train([wearing.record()]))
    device = enrol(calibration=first)
    moving = wearing.record(4, seed=1).signal.emg + 150
    resting = 0 * moving + 150
    chunks = [make_chunk(n, emg=emg, rate_hz=10.0) for n, emg in enumerate((moving, resting))]
    device.spool(*chunks)
    device.sync()
    assert device.detail.electrodes == ["ok"] * 4
    run_job(recalibrate)
    device.sync()
    assert device.state.version == 2, device.detail.versions[0].reason
    released = Pipeline.load(device.store.files(device.id) / "2.bundle")
    assert released.push(resting)[-1].gesture == "rest"
