"""The README's figures and the plot are those of the performance page, losses and failures included."""

from pathlib import Path

import headline
import pytest
from applications import EXPERTS
from common import read_block, table, write_block
from hard import HARD
from problems import PROBLEMS
from unfitted import UNFITTED


def test_readme_and_plot_agree_with_the_performance_page() -> None:
    assert read_block(headline.README, headline.BLOCK) == headline.headline(), "run python3 benches/headline.py"
    assert headline.PLOT.read_text() == headline.picture(), "run python3 benches/headline.py"


def test_every_problem_has_been_measured() -> None:
    for name, problems in {"fitted": PROBLEMS | HARD, "unfitted": UNFITTED, "experts": EXPERTS}.items():
        assert list(headline.problems_of(name)) == list(problems), "run make headline"


def test_headline_names_the_losses_and_failures_of_a_table(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    page = tmp_path / "performance.md"
    page.write_text(headline.PAGE.read_text())
    monkeypatch.setattr(headline, "PAGE", page)
    header = ["Problem", "Unknowns", "ddschur", "MUMPS", headline.BY_DEFAULT, headline.BY_DIRECT]
    rows = [
        ["topology", "100,000", "32.00", "8.00", "4.00, 0.90", "0.70, 0.80"],
        ["plasma", "150,000", "8.00", "8.00", "1.00, 0.40", "0.70, 0.80"],
        ["mantle", "200,000", "–", "8.00", "–", "0.70, 0.80"],
        [headline.MEAN, "", "", "", "2.00, 0.60", "0.70, 0.80"],
    ]
    write_block(page, "unfitted", table(header, rows))
    text = " ".join(headline.headline().split())
    assert "0.10 to 0.20 million unknowns, it takes 2.00 of MUMPS's time in 0.60 of its memory" in text
    assert "about as fast on a magnetized plasma, and 4.0 times as slow on topology optimization" in text
    assert "It failed or ran out of time on mantle flow" in text
