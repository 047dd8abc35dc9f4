"""The manual's pointers into the source lead somewhere."""

import re

from harness import ROOT


def test_each_name_in_the_walkthrough_is_defined_in_its_file():
    pointers = re.findall(r"`(\w+)` in `([\w/]+\.rs)`", (ROOT / "docs/walkthrough.md").read_text())
    assert len(pointers) > 30
    for name, path in pointers:
        source = (ROOT / "src" / path).read_text()
        assert re.search(rf"\b(fn|struct|pub) {name}\b", source), (name, path)


def test_each_source_file_that_a_page_names_exists():
    files = [path.as_posix() for folder in ("src", "tests", "petsc-examples") for path in (ROOT / folder).rglob("*.rs")]
    files.append((ROOT / "build.rs").as_posix())
    for page in (ROOT / "docs").glob("*.md"):
        for name in re.findall(r"`([\w/-]+\.rs)`", page.read_text()):
            assert any(file.endswith(f"/{name}") for file in files), (page.name, name)
