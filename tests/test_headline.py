"""The README's figures are those of the performance page."""

from pathlib import Path

import headline
import pytest
from common import read_block, write_block


def test_readme_agrees_with_the_performance_page() -> None:
    assert read_block(headline.README, headline.BLOCK) == headline.headline(), "run python3 benches/headline.py"


def test_headline_follows_a_table_that_was_measured_again(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    page = tmp_path / "performance.md"
    page.write_text(headline.PAGE.read_text())
    monkeypatch.setattr(headline, "PAGE", page)
    write_block(page, "direct", "Geometric means: 7.25 of MUMPS's time, and 8.50 of its peak memory.\n")
    assert "7.25 of MUMPS's time in 8.50 of its memory" in " ".join(headline.headline().split())
