"""Files as other programs write them, and running the command on them."""

import io
import json
import tarfile
import zipfile

import numpy as np
import scipy.io
import scipy.sparse as sp
from harness import COMMAND, IS_COMPLEX, launch

# Open MPI starts in a tenth of the time without its daemon and its search for networks.
QUICK_START = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}


def command(*words, ranks=0, **more):
    return launch(ranks, COMMAND, *words, **QUICK_START | more)


def put(folder, **files):
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def solved(folder, words, ranks=0):
    """The solution and the report."""
    done = command("solve", words, "--json --output x.mtx -ksp_rtol 1e-13", cwd=folder, ranks=ranks)
    return scipy.io.mmread(str(folder / "x.mtx")).ravel(), json.loads(done.stdout)


def complaint(folder, words):
    """What is said of the input, or None if it is read. `compare` reads it without MPI, and then cannot launch."""
    done = command("compare --ranks 2", words, cwd=folder, check=False, MPIEXEC="false")
    assert done.returncode == 2, done.stderr
    message = done.stderr.split("ddschur: the launch with")[0]
    return message or None


def random_matrix(n, seed, is_complex=IS_COMPLEX):
    """Unsymmetric in pattern and values, and well conditioned."""
    random = np.random.default_rng(seed)
    values = random.uniform(-1, 1, (n, n)) + (1j * random.uniform(-1, 1, (n, n)) if is_complex else 0)
    return sp.csr_matrix(values * (random.random((n, n)) < 0.4) + n * np.eye(n))


def written(writer, *arguments, **options):
    file = io.BytesIO()
    writer(file, *arguments, **options)
    return file.getvalue()


def market(matrix, **options):
    return written(scipy.io.mmwrite, matrix, precision=17, **options)


def matlab(variables, **options):
    return written(scipy.io.savemat, variables, **options)


def triplets(matrix, first=1, form="{0} {1} {2!r}", end="\n"):
    """`form` takes the row, the column, the value and the number of the entry."""
    entries = sp.coo_matrix(matrix)
    rows = zip((entries.row + first).tolist(), (entries.col + first).tolist(), entries.data.tolist())
    return "".join(form.format(*row, k) + end for k, row in enumerate(rows))


def tar(members, mode="w:gz", **options):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode, **options) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def cards(numbers, per_line, field):
    numbers = np.asarray(numbers)
    numbers = numbers.astype(complex).view(float) if np.iscomplexobj(numbers) else numbers
    fields = [field(number) for number in numbers.tolist()]
    return ["".join(fields[k : k + per_line]) for k in range(0, len(fields), per_line)]


def boeing(kind, sizes, pointers, indices, values, rhs=None, form="(3E25.16)", field="{:25.16E}".format):
    """Harwell-Boeing, with integers in fields so narrow that they touch."""
    parts = [cards(np.add(pointers, 1), 8, "{:3d}".format), cards(np.add(indices, 1), 30, "{:2d}".format)]
    parts += [cards(values, 3, field), [] if rhs is None else cards(rhs.T.ravel(), 3, field)]
    counts = [sum(map(len, parts)), *map(len, parts)]
    lines = ["", "".join(f"{count:14d}" for count in counts), f"{kind:14}" + "".join(f"{size:14d}" for size in sizes)]
    lines += [f"{'(8I3)':16}{'(30I2)':16}{form:20}{form:20}"]
    lines += [] if rhs is None else [f"{'F':14}{rhs.shape[1]:14d}{0:14d}"]
    return "\n".join(lines + sum(parts, [])) + "\n"


def assembled(letters, matrix, **more):
    """`letters` is the symmetry and the storage of the Harwell-Boeing type."""
    matrix = sp.csc_matrix(matrix)
    kind = ("C" if np.iscomplexobj(matrix) else "R") + letters
    return boeing(kind, [*matrix.shape, matrix.nnz, 0], matrix.indptr, matrix.indices, matrix.data, **more)
