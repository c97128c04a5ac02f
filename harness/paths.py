"""Where the checkout and its caches are."""

import subprocess
from functools import cache
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
CACHE = CHECKOUT / ".cache"
RESULTS = CHECKOUT / "results"


@cache
def server_cache() -> Path:
    """The cache for what a server must reach itself: its programs and its kept data."""
    script = CHECKOUT / "scripts" / "server-cache.sh"
    return Path(subprocess.check_output([script], text=True).strip())
