"""Pages in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_OFFLINE = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"


def chromium(path, *flags):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        line = [
            CHROMIUM,
            "--headless",
            "--disable-gpu",
            *_OFFLINE.split(),
            "--host-resolver-rules=MAP * ~NOTFOUND",
            *as_root,
        ]
        return subprocess.run(
            [*line, f"--user-data-dir={profile}", *flags, path.as_uri()], capture_output=True, text=True, timeout=90
        ).stdout


def evaluate(path, script):
    """What a script returns once the page, with all its images, has loaded."""
    copy = path.with_name("under-test.html")
    hook = f"<script>onload = () => {{ document.title = JSON.stringify((() => {{ {script} }})()); }}</script></body>"
    copy.write_text(path.read_text().replace(' loading="lazy"', "").replace("</body>", hook))
    try:
        return json.loads(html.unescape(re.search("<title>(.*?)</title>", chromium(copy, "--dump-dom"))[1]))
    finally:
        copy.unlink()
