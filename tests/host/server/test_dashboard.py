import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from myoloop_host.server import fleet
from myoloop_host.server.recalibration import JobResult

MARKUP = '<img src=x onerror="alert(1)"> & Zoë'


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("no chromium on the PATH")
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        page, errors = (
            playwright.chromium.launch(executable_path=chromium, args=quiet).new_page(),
            [],
        )
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        yield page
    assert errors == []


def test_an_operator_sees_the_fleet_and_rolls_back(page, url, store, enrol, make_chunk, run_job):
    device, odd = enrol(wearer="wearer-17"), enrol(MARKUP)
    dead = make_chunk()[1].copy()
    dead[:, 2] = 0
    device.upload(*(make_chunk(index, unknown=0.3) for index in range(2)))
    device.check_in()
    run_job()
    device.upload(make_chunk(2, emg=dead, version=2, unknown=0.05, faulted=0.0, turn_degrees=17))
    odd.upload(make_chunk(0), make_chunk(1))
    for one in (device, odd):
        one.check_in()
    run_job(lambda *_: JobResult("failed", MARKUP))

    def sign_in(token):
        page.get_by_label("Operator token").fill(token)
        page.get_by_role("button", name="Sign in").click()

    page.goto(url)
    sign_in(device.token)
    expect(page.get_by_role("alert")).to_contain_text("not an operator's token")
    sign_in(fleet.add_operator(store, "desk"))
    expect(page.get_by_role("row").filter(has_text="left-arm").get_by_role("cell")).to_contain_text(
        ["left-arm", "wearer-17", "ago", "2", "95%", "0%", "1 of 8 electrodes faulty"]
    )
    expect(page.locator("tbody tr").first).to_contain_text("last job failed")
    page.get_by_role("searchbox").fill("job failed")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("row").filter(has_text="failed")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)

    page.goto(f"{url}/#{device.id}")
    expect(page.get_by_text("3: flat")).to_be_visible()
    expect(page.get_by_role("row").filter(has_text="17°")).to_contain_text("95%")
    expect(page.get_by_text("it needs 6 s more movement")).to_be_visible()
    expect(page.get_by_role("row").filter(has_text="accepted")).to_contain_text("band turned")
    page.get_by_role("button", name="Roll back to version 1").click()
    expect(page.get_by_text("version 1 is waiting")).to_be_visible()
    device.sync()
    assert (device.state.version, device.detail.pinned) == (1, True)
    page.get_by_role("button", name="Pin", exact=True).click()
    expect(page.get_by_text("version 2 is waiting")).to_be_visible()
    page.get_by_role("button", name="Unpin").click()
    expect(page.get_by_text("pinned")).to_have_count(0)
    assert (device.detail.released, device.detail.pinned) == (2, False)
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_text("left-arm")).to_have_count(0)
