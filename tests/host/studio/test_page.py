"""The page, in Chromium. The wearer is simulated, so no score here says anything about people."""

import json
import re
import shlex

from playwright.sync_api import expect

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.processes import Command, wait_for

MARKUP = "<img src=x> & Zoë's very long-named grip"


def press(page, name, role="button"):
    """By keyboard, as is all that this test does."""
    page.get_by_role(role, name=name).first.press("Enter")


def see(page, text):
    expect(page.get_by_text(text).locator("visible=true").first).to_be_visible()


def test_five_steps_end_in_a_bundle_that_runs(page, visit, myoloop, tmp_path):
    studio = visit(speed=15)
    wearer, requested = studio.wearer, []
    page.on("request", lambda request: requested.append(request.url))
    page.set_viewport_size({"width": 810, "height": 1080})

    wearer.dead_channel = 2
    page.goto(studio.address)
    see(page, "Electrode 3: no signal")
    expect(page.get_by_role("img", name="1 of 8 are faulty")).to_contain_text("3✗")
    wearer.dead_channel = None
    see(page, "Every electrode has a good signal")
    page.get_by_label("Name or code").fill(MARKUP)
    press(page, "Next: calibrate", "link")

    page.get_by_label("open", exact=True).press("Space")
    page.get_by_label("Name a gesture of your own").fill(MARKUP)
    press(page, "Add")
    expect(page.get_by_role("checkbox", name=MARKUP)).to_be_checked()
    page.get_by_text("Number and length of takes").press("Enter")
    page.get_by_label("Seconds for a take").fill("2")
    page.get_by_label("Seconds to relax").fill("1")
    see(page, "15 takes, about 45 s")
    wearer.hold_at, wearer.unplug_at = "fist", "extension"
    wearer.instead = {"extension": "flexion"}  # A mistake, for the check to find.
    press(page, "Start recording")
    see(page, "Go: fist")
    expect(page.locator("#stage-hand svg")).to_be_visible()
    wearer.hold_at = None
    see(page, "No signal from the armband")
    page.goto("about:blank")
    wait_for(lambda: not studio.state["recording"], "the recording to stop")
    page.goto(f"{studio.address}#calibrate")
    see(page, "recording stopped. Every finished take is kept")
    expect(page.get_by_role("button", name="Redo take")).to_have_count(3)
    wearer.unplugged = False
    expect(page.get_by_text("No signal from the armband")).to_have_count(0)
    press(page, "Go on recording")
    expect(page.get_by_role("link", name="Next: check")).to_be_focused()
    page.get_by_label("How long").select_option("1 minute")
    press(page, "Record activity")
    see(page, "1 min recorded")

    press(page, "Next: check", "link")
    see(page, re.compile("“(flexion|extension)” is taken for “(flexion|extension)”"))
    expect(page.locator("#verdict")).not_to_contain_text("Fit to use")
    expect(page.locator("#verdict")).not_to_contain_text("held-out")
    wearer.instead, wearer.prompted = {}, []
    page.locator(".mix-up button").first.press("Enter")
    expect(page.locator("#verdict")).to_contain_text("Fit to use")
    assert wearer.prompted == ["flexion", "extension"] * 3

    press(page, "Next: try it", "link")
    expect(page.locator("#decision")).to_have_text(re.compile("fist|flexion|extension|img"))
    page.get_by_label("How readily it acts").press("ArrowRight")
    see(page, "Fewer missed gestures")
    press(page, "Play the game")
    see(page, "The last game: 12 targets, simulated")
    completion, throughput, efficiency, _ = page.locator("#scores .value").all_inner_texts()
    assert int(completion.rstrip("%")) >= 90
    assert float(throughput.split()[0]) > 0.3
    assert int(efficiency.rstrip("%")) > 60
    assert page.evaluate("document.documentElement.scrollWidth") <= 810

    press(page, "Next: use it", "link")
    press(page, "Save")
    see(page, "Your next visit")
    assert page.evaluate("document.documentElement.scrollWidth") <= 810
    expect(page.locator("img")).to_have_count(0)
    press(page, "Close the studio")
    see(page, "The studio is closed")
    studio.close()
    expect(page.get_by_role("button", name="Copy")).to_have_count(3)
    run, enrol = (page.locator(f"#command-{name}").inner_text() for name in ("run", "enrol"))
    assert all(url.startswith(studio.address) for url in requested)

    result = myoloop(*shlex.split(run)[1:], "--speed", "max", "--seconds", 17)
    decided = {json.loads(line)["gesture"] for line in result.stdout.splitlines()}
    assert decided == {None, "rest", "fist", "flexion", "extension", MARKUP}
    assert Bundle.load(shlex.split(run)[2]).rule.gate == 0.7
    assert myoloop(*shlex.split(enrol)[1:]).returncode == 0

    source = ("--source", "sim:turn=45", "--speed", 10)
    with Command(
        "studio", *source, "--data", tmp_path / "wearers", "--port", 0, "--no-browser"
    ) as later:
        page.goto(later.until(lambda: later.out, "its address")[0].strip())
        expect(page.get_by_label("Name or code")).to_have_value(MARKUP)
        see(page, f"The calibration of {MARKUP}, from")
        press(page, "Try the saved model", "link")
        see(page, re.compile("Band turned by [345][0-9]°"))
        later.process.kill()
        see(page, "The studio is not running")
        expect(page.locator("#decision")).to_have_text("No decision")
