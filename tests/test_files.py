"""Each format is read as the program that wrote it meant it, or refused with the cause."""

import bz2
import gzip
import io
import itertools
import lzma
import pickle
import struct
import tarfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from formats import (
    assembled,
    boeing,
    command,
    complaint,
    market,
    matlab,
    put,
    random_matrix,
    solved,
    tar,
    triplets,
    written,
    zipped,
)
from harness import INDEX, binary
from scipy.sparse.linalg import spsolve

N = 12
A, REAL, OTHER = random_matrix(N, 1), random_matrix(N, 2, is_complex=False), random_matrix(N, 3)
SYMMETRIC, HERMITIAN, SKEW = A + A.T, A + A.conj().T, REAL - REAL.T
WHOLE = sp.csr_matrix(np.round(9 * REAL.toarray()))
EXACT = WHOLE * 2.5e-7
B = random_matrix(N, 4) @ np.arange(1.0, N + 1)
LOADS = np.stack([B, B[::-1], 2 * B], 1)
ONES = np.ones(N)
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def assert_solves(folder, words, matrix, b, ranks=0):
    x, report = solved(folder, words, ranks)
    expected = spsolve(sp.csc_matrix(matrix, dtype=complex), b)
    np.testing.assert_allclose(x, expected, rtol=0, atol=1e-11 * np.abs(expected).max())
    return report


def in_columns(form, line):
    """Harwell-Boeing whose values fill their fields. Each # of `line` stands for one, and the rest is to be skipped."""
    parts = line.split("#")[:-1]
    before = itertools.cycle(parts)
    return assembled("UA", EXACT, form=form, field=lambda value: f"{next(before)}{value:+15.8E}")


def scipy_boeing(matrix):
    file = io.StringIO()
    scipy.io.hb_write(file, sp.csc_matrix(matrix))
    return file.getvalue()


def elemental(symmetry):
    """A chain of triangles whose unknowns are listed out of order, and its sum."""
    random, total, values = np.random.default_rng(5), np.zeros((N, N)), []
    elements = [[k + 2, k, k + 1] for k in range(N - 2)]
    for unknowns in elements:
        element = random.uniform(-1, 1, (3, 3)) + 4 * np.eye(3)
        element = element + element.T if symmetry == "S" else element
        total[np.ix_(unknowns, unknowns)] += element
        values += [element[i, j] for j in range(3) for i in range(j if symmetry == "S" else 0, 3)]
    sizes = [N, len(elements), 3 * len(elements), len(values)]
    return boeing(f"R{symmetry}E", sizes, 3 * np.arange(len(elements) + 1), np.ravel(elements), values), total


def big_endian_matlab(matrix):
    """As MATLAB saves whole numbers: in a narrower type than their class, and with a short name inside its tag."""

    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    parts = element(6, struct.pack(">II", 6, 0)) + element(5, struct.pack(">ii", *matrix.shape))
    parts += struct.pack(">HH4s", 1, 1, b"K") + element(3, matrix.toarray().astype(">i2").tobytes("F"))
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + element(14, parts)


def npz(matrix, **options):
    return written(sp.save_npz, matrix, **options)


def npy(array):
    return written(np.save, array)


def text(table, **options):
    return written(np.savetxt, table, **options)


TINY = sp.csr_matrix(REAL + 1e-120 * -np.ones((N, N)))
MATRICES = {
    "unsigned": (market(abs(WHOLE).astype(np.uint32)), abs(WHOLE)),
    "comment above banner": (b"% made by hand\n" + market(SYMMETRIC, symmetry="symmetric"), SYMMETRIC),
    "boeing by scipy": (scipy_boeing(TINY), TINY),
    "boeing symmetric": (assembled("SA", sp.tril(SYMMETRIC)).lower(), SYMMETRIC),
    "boeing hermitian": (gzip.compress(assembled("HA", sp.tril(HERMITIAN)).encode()), HERMITIAN),
    "boeing skew": (assembled("ZA", sp.tril(SKEW)).replace("\n", "\r\n"), SKEW),
    "boeing touching": (assembled("UA", A, form="(1P,3D22.15)", field=lambda v: f"{v:22.15E}".replace("E", "D")), A),
    "boeing scale factor": (assembled("UA", WHOLE, form="(2P3F9.1)", field=lambda v: f"{100 * v:9.1f}"), WHOLE),
    "boeing skipped column": (in_columns("(1X,3E15.8)", " ###"), EXACT),
    "boeing groups": (in_columns("(1P,(2X,2(E15.8,TR1),T36,D15.8))", "::#:#::#"), EXACT),
    "boeing elements": elemental("U"),
    "boeing symmetric elements": elemental("S"),
    "spconvert": (triplets(REAL, form="{0:15.7e} {1:15.7e} {2!r}") + f"{N} {N} 0\n", REAL),
    "triplets from zero": ("# i j a\n" + triplets(A, 0), A),
    "triplets in two parts": (triplets(A, form="{0}\t{1}\t{2.real!r}\t{2.imag!r}"), A),
    "triplets under sizes": (f"{N} {N} {REAL.nnz}\n" + triplets(REAL), REAL),
    "pandas": (",value,col,row\n" + triplets(REAL, 0, "{3},{2!r},{1},{0}"), REAL),
    "german csv": (
        ("Zeile;Spalte;Größe\n" + triplets(REAL, form="{0};{1};{2}").replace(".", ",")).encode("cp1252"),
        REAL,
    ),
    "other columns": ("id,J,I,Value,note\n" + triplets(REAL, 1, '{3},{1},{0},{2!r},"a, b"').replace("-", "−"), REAL),
    "dense text": (text(A.toarray()), A),
    "small dense text": ("2 1 0\n1 2 1\n0 1 2\n", [[2, 1, 0], [1, 2, 1], [0, 1, 2]]),
    "csr": (npz(A), A),
    "csc": (npz(A.tocsc(), compressed=False), A),
    "coo": (npz(WHOLE.tocoo().astype(np.int8)), WHOLE),
    "coords": (written(np.savez, format=b"coo", shape=A.shape, data=A.data, coords=A.nonzero(), _is_array=True), A),
    "bsr": (npz(A.tobsr((2, 3))), A),
    "dia": (npz(A.todia()), A),
    "npy": (npy(A.toarray()), A),
    "npy by columns": (npy(np.asfortranarray(WHOLE.toarray().astype(">f4"))), WHOLE),
    "mat": (matlab({"note": "text", "K": A, "n": 12, "cell": np.array([1, "a"], object), "nan": np.nan}), A),
    "mat dense": (big_endian_matlab(WHOLE), WHOLE),
    "mat 4": (matlab({"note": "text", "K": A}, format="4"), A),
    "zip": (zipped({"README": b"A matrix.\n", "run/k.txt": triplets(A)}), A),
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrix_is_read_as_it_was_written(form, tmp_path):
    content, matrix = MATRICES[form]
    put(tmp_path, a=content)
    assert_solves(tmp_path, "a --load ones", matrix, np.ones(np.shape(matrix)[0]))


COLLECTION = {"U/U_M.mtx": market(OTHER), "U/U_b.mtx": market(LOADS), "U/U_notes.txt": b"Some\nwords\n"}
PROBLEM = {"name": "G/U", "Zeros": OTHER, "A": A, "b": LOADS, "aux": {"A": OTHER, "b": ONES}}
INDEX_SET = np.array([1211218, 2, 0, 1], INDEX).tobytes()
SYSTEMS = {
    "collection": (tar(COLLECTION | {"U/U.mtx": market(A)}), "a:U/U_b.mtx, column 1 of 3"),
    "collection rb": (tar(COLLECTION | {"U/U.rb": assembled("UA", A).encode()}, "w"), "a:U/U_b.mtx, column 1 of 3"),
    "collection mat": (matlab({"Problem": PROBLEM}, do_compression=True), "a:Problem.b, column 1 of 3"),
    "boeing": (assembled("UA", A, rhs=LOADS), "a:b, column 1 of 3"),
    "npz": (written(np.savez, M=OTHER.toarray(), A=A.toarray(), b=B), "a:b"),
    "petsc": (binary(A) + INDEX_SET + binary(B) + binary(ONES), "a:vector1"),
    "petsc vector first": (binary(B) + binary(A), "a:vector1"),
}


@pytest.mark.parametrize("form", SYSTEMS)
def test_right_hand_side_in_the_file_is_used_and_named(form, tmp_path):
    content, origin = SYSTEMS[form]
    put(tmp_path, a=content)
    report = assert_solves(tmp_path, "a", A, B, ranks=3 * (form == "collection"))
    assert (report["right_hand_side"], report["warnings"]) == (origin, [])


VECTORS = {
    "savetxt": text(B, header="load"),
    "row": text(B[None], delimiter=","),
    "pandas": ",0\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(B.tolist())),
    "npy": npy(B),
    "mat": matlab({"K": A, "f": B}),
    "market vector": f"%%MatrixMarket vector array complex general\n{N}\n" + text(np.c_[B.real, B.imag]).decode(),
    "sparse market vector": f"%%MatrixMarket vector coordinate complex general\n{N} {N}\n"
    + text(np.c_[1 : N + 1, B.real, B.imag][::-1]).decode(),
}


@pytest.mark.parametrize("form", VECTORS)
def test_vector_is_read_as_it_was_written(form, tmp_path):
    put(tmp_path, a=market(A), b=VECTORS[form])
    assert_solves(tmp_path, "a --rhs b", A, B)


def test_names_and_columns_choose_among_arrays(tmp_path):
    put(tmp_path, a=matlab({"K": A, "M": OTHER, "loads": LOADS, "f": B[:, None]}))
    assert "which of K (12 by 12), M (12 by 12) is the matrix" in complaint(tmp_path, "a")
    assert '"L" does not name one of its arrays' in complaint(tmp_path, "a:L")
    assert "also holds f (12 by 1)" in complaint(tmp_path, "a:K")
    assert "Choose one with --column" in complaint(tmp_path, "a:K --rhs a:loads")
    assert "its last column is 3" in complaint(tmp_path, "a:K --rhs a:loads --column 4")
    assert "there is none" in complaint(tmp_path, "a:K --column 1")
    assert_solves(tmp_path, "a:M --rhs a:loads --column 2", OTHER, LOADS[:, 1])


def test_load_of_the_wrong_length_is_refused_unless_replaced(tmp_path):
    put(tmp_path, a=binary(A) + binary(B[:5]))
    done = command("solve a", cwd=tmp_path, ranks=2, check=False)
    assert done.returncode == 2 and done.stderr.count("holds 5 entries, and the right-hand side needs 12") == 1
    assert assert_solves(tmp_path, "a --load ones", A, ONES)["right_hand_side"] == "all ones"


def upper_blocks(matrix, size):
    """What PETSc's SBAIJ stores: whole blocks, from the diagonal ones on."""
    i, j = np.nonzero(np.arange(N)[:, None] // size <= np.arange(N) // size)
    return sp.csr_matrix((matrix.toarray()[i, j], (i, j)))


@pytest.mark.parametrize(
    ("content", "symmetry", "matrix"),
    [
        (binary(sp.triu(SYMMETRIC)), "symmetric", SYMMETRIC),
        (binary(upper_blocks(SYMMETRIC, 3)), "symmetric", SYMMETRIC),
        (binary(sp.triu(A)), "general", sp.triu(A)),
        (triplets(sp.tril(HERMITIAN)), "hermitian", HERMITIAN),
    ],
    ids=["sbaij", "sbaij in blocks", "triangular", "triplets"],
)
def test_one_triangle_is_a_doubt_that_a_flag_settles(content, symmetry, matrix, tmp_path):
    put(tmp_path, a=content)
    assert "triangle" in complaint(tmp_path, "a") and "warning" not in complaint(tmp_path, "a")
    assert assert_solves(tmp_path, f"a --load ones --symmetry {symmetry}", matrix, ONES)["warnings"] == []


DOUBTS = {
    "cut number": (BANNER + "1 1 1\n1 1 2.5e-0", 'line 3: the file has no line end after "2.5e-0"'),
    "triangle": (market(sp.tril(A)), "solved as the lower triangle"),
    "pattern": (market(A, field="pattern"), "every entry is taken as 1"),
    "title": ("l l 4\n" + triplets(A), 'the line "l l 4" is taken for a title'),
    "vectors around": (binary(B) + binary(A) + binary(ONES), "before and after the matrix"),
    "zero load": (binary(A) + binary(0 * B), "the right-hand side is zero"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_doubtful_file_gets_a_warning(doubt, tmp_path):
    content, words = DOUBTS[doubt]
    put(tmp_path, a=content)
    said = complaint(tmp_path, "a")
    assert said.startswith("ddschur: warning: a") and words in said and said.count("\n") == 1


def huge_npy(shape):
    header = written(np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return header + bytes(64)


def huge_matlab():
    """A deflated sparse matrix that claims 2³¹ − 1 rows."""
    plain = matlab({"K": sp.eye(7, 5, format="csc")})
    variable = zlib.compress(plain[128:].replace(struct.pack("<ii", 7, 5), struct.pack("<ii", 2**31 - 1, 5), 1))
    return plain[:128] + struct.pack("<II", 15, len(variable)) + variable


def scipy_arrays(**changes):
    arrays = {"format": b"csr", "shape": A.shape, "data": A.data, "indices": A.indices, "indptr": A.indptr} | changes
    return written(np.savez, **{name: array for name, array in arrays.items() if array is not None})


MANY_ROWS = (BANNER + "2000000000 2000000000 1\n1 1 1\n").encode()
FAULTS = {
    "zero-based": (BANNER + f"{N} {N} {REAL.nnz}\n" + triplets(REAL, 0), "zero-based numbering"),
    "sizes and too few": (f"{N} {N} {REAL.nnz + 1}\n" + triplets(REAL), "neither clearly an entry, nor the sizes"),
    "triplets or dense": ("1 1 2\n2 2 4\n3 3 8\n", "3 triplets or a dense 3 by 3"),
    "names or entry": ("0,1,2\n" + triplets(REAL, 0, "{0},{1},{2}"), "the names that pandas gives"),
    "fourth column": ("id,i,j,weight\n" + triplets(REAL, 1, "{3},{0},{1},{2}"), "not named as an imaginary part"),
    "ragged": (triplets(REAL) + "1 2\n", f"line {REAL.nnz + 1}: it has 2 fields, and line 1 has 3"),
    "decimal comma": ("1 1 4,5\n2 2 1,5\n", 'line 1: "4,5" is not a number; write a decimal point'),
    "percentage": ("1 1 5%\n2 2 1\n", 'line 1: "5%" is not a number'),
    "error cell": ("1,1,#DIV/0!\n2,2,1\n", 'line 1: "#DIV/0!" is not a number'),
    "thousands": ('1,1,"4,002"\n2,2,1\n', 'line 1: "4,002" is not a number'),
    "cholmod": (f"% lower\n{N} {N} {REAL.nnz} -1\n" + triplets(REAL), "CHOLMOD's triplet format"),
    "commas and points": ("1;1;4,5\n2;2;1.500\n", "both commas and points"),
    "fraction as index": ("1 1 1\n1.5 2 1\n", "line 2: 1.5"),
    "implied point": (assembled("UA", WHOLE, form="(3F9.2)", field="{:9.0f}".format), "has no decimal point"),
    "fortran descriptor": (assembled("UA", A, form="(BZ,3E25.16)"), "the descriptor BZ is not among"),
    "boeing pointers": (boeing("RUA", [2, 2, 2, 0], [0, 2, 1], [0, 1], [1.0, 1.0]), "the pointers do not rise"),
    "npz without format": (scipy_arrays(format=None), "rows or columns"),
    "npz index": (scipy_arrays(indices=A.indices + 1), "outside the 12 by 12 matrix"),
    "npz pointers": (scipy_arrays(indptr=A.indptr[::-1]), "the pointers do not rise"),
    "pickled sparse": (npy(A), "scipy.sparse.save_npz"),
    "records": (npy(np.zeros(3, [("i", int), ("a", float)])), "records"),
    "nan": (matlab({"A": np.full((2, 2), np.nan), "M": OTHER}), "a:A: number 1: the value is NaN"),
    "damaged beside whole": (tar({"K.mtx": market(A)[:-40], "M.mtx": market(OTHER)}), "which of K.mtx, M.mtx"),
    "nothing in archive": (tar({"README": b"Words.\n"}), "holds no array"),
    "packed twice": (tar({"K.mtx.gz": gzip.compress(market(A))}), "packed twice"),
    "rows in tar": (tar({"K.mtx": MANY_ROWS}), "MB of memory"),
    "rows in zip": (zipped({"K.mtx": MANY_ROWS}), "MB of memory"),
    "rows in npz": (scipy_arrays(shape=(2 * 10**9, 2 * 10**9)), "MB of memory"),
    "rows in mat": (huge_matlab(), "MB of memory"),
    "rows in triplets": ("1 1 1\n2000000000 1 1\n", "MB of memory"),
    "entries in npz": (zipped({"A.npy": huge_npy((2**32, 2**32))}), "more than the file can hold"),
    "entries in tar": (tar({"K.mtx": (BANNER + "9 9 999\n").encode(), "pad": bytes(10**5)}), "more than the file can"),
    "name in tar": (tar({"k" * 2**21: b""}, format=tarfile.GNU_FORMAT), "header is too long"),
    "members": (zipped({str(k): b"" for k in range(10001)}), "more than 10000 parts"),
    "matlab 7.3": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "'-v7'"),
    "hdf5": (b"\x89HDF\r\n\x1a\n", "h5py"),
    "bzip2": (bz2.compress(market(A)), "bunzip2"),
    "xz": (lzma.compress(market(A)), "unxz"),
    "pickle": (pickle.dumps(A), "Python pickle"),
    "excel": (zipped({"[Content_Types].xml": b""}), "as CSV"),
    "octave": ("# Created by Octave 7.3.0\n# name: A\n" + triplets(REAL), "save -v7"),
    "petsc text": ("Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 4.)\n", "binary viewer"),
    "hypre": ("0 11 0 11\n" + triplets(REAL, 0), "hypre's IJ format"),
    "web page": ("<!DOCTYPE html>\n<p>Not found", "a web page"),
    "prose": ("Dear colleague,\nhere is the matrix.\n", "line 1: this is neither Matrix Market"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_or_foreign_file_is_refused_with_the_way_out(fault, tmp_path):
    content, words = FAULTS[fault]
    put(tmp_path, a=content)
    said = complaint(tmp_path, "a")
    assert said.startswith("ddschur: a") and words in said


WHOLE_FILES = {
    "market": market(A),
    "boeing": assembled("UA", A, rhs=LOADS).encode(),
    "petsc": binary(A),
    "npy": npy(A.toarray()),
    "npz": npz(A),
    "mat": matlab({"Problem": PROBLEM}),
    "deflated mat": matlab({"A": A}, do_compression=True),
    "mat 4": matlab({"A": A}, format="4"),
    "gzipped triplets": gzip.compress(triplets(A).encode()),
    "tar": tar({"U/U.txt": triplets(A).encode(), "U/U_b.txt": text(B)}, "w").rstrip(b"\0") + bytes(1536),
    "tar.gz": tar({"U/U.mtx": market(A)}),
}


@pytest.mark.parametrize("form", WHOLE_FILES)
def test_no_truncation_passes_in_silence_and_no_damage_crashes(form, tmp_path):
    content, random = WHOLE_FILES[form], np.random.default_rng(0)
    put(tmp_path, a=content)
    assert complaint(tmp_path, "a") is None
    if form == "tar":
        lengths = range(512, len(content) - 1536, 256)
    else:
        lengths = [*random.integers(len(content) - 2, size=6), len(content) - 2]
    for length in lengths:
        put(tmp_path, a=content[:length])
        assert complaint(tmp_path, "a"), length
    for place in random.integers(min(len(content), 400), size=6):
        put(tmp_path, a=content[:place] + random.bytes(1) + content[place + 1 :])
        complaint(tmp_path, "a")
