"""Pages as Chromium sees them."""

import os
import re
import shutil
import subprocess
from html import unescape

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=900,900"
)


def loaded_page(address, folder, *flags):
    """The HTML of a page once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    flags = [*FLAGS.split(), *flags, f"--user-data-dir={folder / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    return subprocess.run([browser, *flags, "--dump-dom", address], capture_output=True, text=True, timeout=120).stdout


def in_browser(path, script):
    """The text that `script` returns in the loaded page."""
    probe = path.with_name("probe.html")
    hook = f"<script>onload = () => {{ document.body.dataset.found = (() => {{ {script} }})(); }}</script>"
    probe.write_text(path.read_text(encoding="utf-8") + hook, encoding="utf-8")
    return unescape(re.search('data-found="([^"]*)"', loaded_page(probe.as_uri(), path.parent))[1])
