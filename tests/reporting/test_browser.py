"""The report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import gpupro

HOSTILE = [
    "<script>document.title='ran'</script>",
    '"><img src=stolen.png onerror=alert(1)>',
    "{{ 7 * 7 }} &amp; </style>",
    "W" * 120,
    "a\x1b\udc80",
]
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
# It opens the report at some width, and writes down what the browser made of it. Its own error
# at the end shows that errors are seen.
VIEWER = """<pre></pre><iframe src="report.html" style="width: %dpx; border: 0" onload="
const page = this.contentDocument, root = page.documentElement;
const shown = selector => [...page.querySelectorAll(selector)].filter(
  each => each.offsetWidth && each.offsetHeight && getComputedStyle(each).visibility == 'visible');
const isDrawn = image => {
  const canvas = new OffscreenCanvas(200, 200).getContext('2d');
  canvas.drawImage(image, 0, 0, 200, 200);
  return new Set(new Uint32Array(canvas.getImageData(0, 0, 200, 200).data.buffer)).size > 20;
};
document.querySelector('pre').textContent = JSON.stringify({
  overflow: root.scrollWidth - root.clientWidth,
  title: page.title,
  scripts: page.scripts.length,
  maps: shown('img').map(image => image.offsetWidth > 250 && isDrawn(image)),
  tables: shown('table').map(table => table.className),
  requests: this.contentWindow.performance.getEntriesByType('resource').length,
  names: shown('.picks tbody th bdi').map(cell => cell.textContent),
});
throw 'the viewer is done'"></iframe>"""

pytestmark = pytest.mark.skipif(
    BROWSER is None and not os.environ.get("GPUPRO_NEEDS_BROWSER"), reason="needs Chromium"
)


def opened(page, width, folder):
    """What shows of `page`, and what the browser's console says."""
    assert BROWSER, "install Chromium"
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "viewer.html").write_text(VIEWER % width)
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"]
    flags += [*offline, "--no-proxy-server", f"--user-data-dir={folder / 'profile'}"]
    flags += ["--enable-logging=stderr", "--dump-dom"]
    command = [BROWSER, *flags, (folder / "viewer.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout)[1]))
    return seen, re.findall(r':CONSOLE.*?\] "(.*)", source', done.stderr)


@pytest.mark.parametrize(("width", "has_policy"), [(1200, True), (340, False)])
def test_the_map_and_tables_show_text_stays_text_and_nothing_fails(width, has_policy, tmp_path):
    towns = pd.DataFrame({"lat": range(5), "lon": [3, 1, 4, 1, 5], HOSTILE[1]: 1e7})
    f = gpupro.Siting.from_points(towns, weights=HOSTILE[1], radius=200, labels=HOSTILE)
    page = gpupro.report(f, gpupro.select(f, 5, 2), title=HOSTILE[0])
    unguarded, policies = re.subn(r'<meta http-equiv="Content-Security[^>]*>', "", page)
    assert policies == 1  # without it, the escaping has to hold by itself
    seen, console = opened(page if has_policy else unguarded, width, tmp_path)
    assert console == ["Uncaught the viewer is done"]
    assert sorted(seen.pop("names")) == sorted([*HOSTILE[:-1], r"a\x1b\udc80"])
    assert {"bars", "picks"} <= set(seen.pop("tables"))
    assert seen == {"overflow": 0, "title": HOSTILE[0], "scripts": 0, "maps": [True], "requests": 0}
