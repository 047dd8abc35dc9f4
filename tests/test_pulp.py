"""The fault that keeps `pulp` out of src/kernels/simd. Once these versions no longer show it, `pulp` can be used."""

import platform
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import ROOT
from test_applications import slow

pytestmark = slow

# What pulp asks of a processor before it uses AVX-512.
AVX512 = {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}


def has_avx512() -> bool:
    description = Path("/proc/cpuinfo")
    return description.exists() and set(description.read_text().split()) >= AVX512


def printed_numbers(folder: Path, program: str, features: str) -> list[int]:
    """Builds and runs a program of `pulp_fault/`, with the versions of faer and pulp in the product's lock file."""
    shutil.copytree(ROOT / "tests/pulp_fault", folder, dirs_exist_ok=True)
    # Under its usual name, `cargo install --git` would find two packages and refuse to choose.
    (folder / "manifest.toml").rename(folder / "Cargo.toml")
    shutil.copy(ROOT / "Cargo.lock", folder)
    words = ["cargo", "run", "--quiet", "--bin", program, "--features", features]
    words += ["--target-dir", str(ROOT / "target/pulp_fault")]
    return [int(word) for word in subprocess.check_output(words, cwd=folder, text=True).split()]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86")
def test_pulp_numbers_the_lanes_of_avx512_masks_backwards(tmp_path: Path) -> None:
    assert printed_numbers(tmp_path, "lanes", features="avx512") == [7, 6, 5, 4, 3, 2, 1, 0]


@pytest.mark.skipif(not has_avx512(), reason="needs AVX-512")
def test_avx512_feature_of_pulp_makes_faer_choose_wrong_pivots(tmp_path: Path) -> None:
    assert printed_numbers(tmp_path, "pivots", features="") == [0]
    assert printed_numbers(tmp_path, "pivots", features="avx512") != [0]
