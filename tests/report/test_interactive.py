import socket
from contextlib import contextmanager

import numpy as np
import pytest
from grids import numbered

import beamcube as bc

pn = pytest.importorskip("panel")

MODELS = "[...Bokeh.documents[0]._all_models.values()]"
COLUMNS = f"{MODELS}.filter(m => m.type == 'ColumnDataSource').map(m => m.data)"
IMAGE = f"return Math.min(...{COLUMNS}.find(d => 'image' in d).image[0])"
SERIES = f"return [...{COLUMNS}.find(d => 'time' in d).value]"
TEXTS = f"return {MODELS}.map(m => m.text).filter(t => typeof t == 'string').join()"
FIND = """
const within = root => [...root.querySelectorAll('*')].flatMap(
    e => [e, ...(e.shadowRoot ? within(e.shadowRoot) : [])]);
return within(document).find(e => e.matches(arguments[0]) && e.offsetWidth)
"""


@contextmanager
def served(layout):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    host = f"127.0.0.1:{port}"
    server = pn.serve(layout, port, "127.0.0.1", host, show=False, threaded=True, verbose=False)
    try:
        yield f"http://{host}"
    finally:
        server.stop()
        server.join()


def test_the_slider_moves_the_map_and_a_click_shows_that_pixel(browser):
    from selenium.common import WebDriverException
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    def until(condition):
        wait = WebDriverWait(browser, 60, 0.1, [WebDriverException])
        return wait.until(lambda _: condition())

    run = browser.execute_script
    ghi = numbered() + 10 * np.arange(48)[:, None, None]
    with served(bc.explore(ghi)) as address:
        until(lambda: browser.get(address) or "Panel" in browser.title)
        until(lambda: run(IMAGE) == 100 + 10 * 12)
        chart = until(lambda: run(FIND, ".bk-events"))
        # Up and to the left of the middle: the second pixel of the northern row.
        ActionChains(browser).move_to_element_with_offset(chart, -110, -170).click().perform()
        until(lambda: "Pixel at 42°N, 3°W" in run(TEXTS))
        until(lambda: run(SERIES) == ghi.sel(lat=42, lon=-3).values.tolist())
        ActionChains(browser).drag_and_drop_by_offset(run(FIND, ".noUi-handle"), 600, 0).perform()
        until(lambda: run(IMAGE) == 100 + 10 * 47)
        assert "21 June 2020, 23:00 UTC" in run(TEXTS)


def test_one_moment_has_nothing_to_explore():
    with pytest.raises(bc.BeamcubeError, match="a grid over time"):
        bc.explore(numbered()[0])
