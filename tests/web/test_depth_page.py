"""The page's picture, where the places have depth."""

from playwright.sync_api import expect

from tests.support.rigs import plain
from tests.support.senders import ddp
from tests.support.serving import serving
from tests.support.sites import wait_until

#: How far across the picture its red dot is, from 0 to 1.
RED_AT = """() => {
  const { width, height } = document.getElementById("picture");
  const { data } = document.getElementById("picture").getContext("2d").getImageData(0, 0, width, height);
  const reds = [...Array(width * height).keys()].filter((n) => data[4 * n] > 200 && data[4 * n + 3]);
  return reds.reduce((sum, n) => sum + (n % width), 0) / reds.length / width;
}"""


def test_it_can_be_turned_only_then(page, tmp_path):
    (tmp_path / "a.csv").write_text("0,0,0\n0,8,1\n1,4,2\n-1,4,3\n", encoding="utf-8")
    with serving(tmp_path, [plain(0, 4, points="a.csv")]) as served:
        served.send("ddp", ddp(0, b"\xff\0\0"))  # the nearest
        page.goto(served.url)
        # From the side, its 2 pitches of depth and half a pitch at either end fill the picture.
        for angle, across in ((0, 0.5), (90, 0.83), (-90, 0.17)):
            page.get_by_label("Turn the picture").fill(str(angle))
            wait_until(lambda across=across: abs(page.evaluate(RED_AT) - across) < 0.05)
        served.request("/api/strip", {"strip": "s0", "keys": {"points": None}})
        expect(page.get_by_label("Turn the picture")).to_be_hidden()
