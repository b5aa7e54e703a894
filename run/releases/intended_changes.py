"""A pytest plug-in that expects the failures which $HJPETSC_CHANGES lists.

In that file, a line that starts with # gives the reason for the tests below it. Each is named by its id, or by the
start of its id.
"""

import os
from pathlib import Path

import pytest


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    listing, reason = Path(os.environ["HJPETSC_CHANGES"]), ""
    for line in filter(None, listing.read_text().splitlines() if listing.exists() else []):
        if line.startswith("#"):
            reason = line.lstrip("# ")
            continue
        for item in items:
            if item.nodeid.startswith(line):
                item.add_marker(pytest.mark.xfail(reason=reason))
