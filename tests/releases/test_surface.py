from pathlib import Path

from surface import surface


def test_no_released_option_route_or_name_is_gone():
    released = Path(__file__).with_name("surface.txt").read_text().splitlines()
    assert len(released) > 400
    assert set(released) - set(surface()) == set()
