//! Formats that are known and not read, each with a way to convert it.

use super::Fault;
use super::text::is_comment;

struct Foreign {
    /// The file starts with one of these.
    signatures: &'static [&'static [u8]],
    name: &'static str,
    advice: &'static str,
}

const MATLAB_HDF5: &str = "In MATLAB, load it and save('new.mat', '-v7'); write a matrix of over 2 GB as triplets, with \
    [i, j, v] = find(A); writematrix([i j v], 'new.csv')";
const OCTAVE: &str = "In Octave, load it and save -v7 new.mat";
const PETSC_TEXT: &str = "Save the object again with a binary viewer, as -ksp_view_mat binary:new.dat does";
const MESH: &str = "Assemble the matrix in your application, and save it with -ksp_view_mat binary:new.dat";
pub const SPREADSHEET: &str = "Save the sheet as CSV, with columns for the row, the column and the value";
pub const PICKLE: &str = "Load it in Python, and write the matrix with scipy.sparse.save_npz";

const BINARY: &[Foreign] = &[
    Foreign {
        signatures: &[b"MATLAB 7.3 MAT", b"MATLAB 7.0 MAT"],
        name: "MATLAB's version 7.3 (HDF5)",
        advice: MATLAB_HDF5,
    },
    Foreign {
        signatures: &[b"\x89HDF\r\n"],
        name: "HDF5",
        advice: "Read the arrays with h5py, and write the matrix with scipy.sparse.save_npz",
    },
    Foreign {
        signatures: &[b"HDF5-based Julia", b"Julia data file"],
        name: "Julia's JLD",
        advice: "Load it in Julia, and write the matrix with MatrixMarket.mmwrite",
    },
    Foreign {
        signatures: &[b"CDF\x01", b"CDF\x02", b"CDF\x05"],
        name: "NetCDF",
        advice: "Read the arrays with netCDF4 in Python, and write the matrix with scipy.sparse.save_npz",
    },
    Foreign { signatures: &[b"Octave-1-"], name: "Octave's binary format", advice: OCTAVE },
    Foreign { signatures: &[b"BZh"], name: "packed with bzip2", advice: "Unpack it with bunzip2 -k" },
    Foreign { signatures: &[b"\xFD7zXZ\0"], name: "packed with xz", advice: "Unpack it with unxz -k" },
    Foreign { signatures: &[b"\x28\xB5\x2F\xFD"], name: "packed with Zstandard", advice: "Unpack it with unzstd" },
    Foreign { signatures: &[b"\x04\x22\x4D\x18"], name: "packed with LZ4", advice: "Unpack it with unlz4" },
    Foreign { signatures: &[b"\x1F\x9D"], name: "packed with compress", advice: "Unpack it with gunzip -k" },
    Foreign { signatures: &[b"7z\xBC\xAF"], name: "a 7-Zip archive", advice: "Unpack it with 7z x" },
    Foreign { signatures: &[b"Rar!\x1A"], name: "a RAR archive", advice: "Unpack it with unrar x" },
    Foreign {
        signatures: &[b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"],
        name: "a Python pickle",
        advice: PICKLE,
    },
    Foreign {
        signatures: &[b"PAR1", b"ARROW1"],
        name: "Parquet or Arrow",
        advice: "Read it with pandas, and write the row, the column and the value with to_csv",
    },
    Foreign {
        signatures: &[b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"],
        name: "R's data format",
        advice: "Load it in R, and write the matrix with Matrix::writeMM",
    },
    Foreign { signatures: &[b"\xD0\xCF\x11\xE0"], name: "an Excel workbook", advice: SPREADSHEET },
];

const TEXT: &[Foreign] = &[
    Foreign { signatures: &[b"# Created by Octave", b"# name: "], name: "Octave's text format", advice: OCTAVE },
    Foreign {
        signatures: &[b"Mat Object:", b"Vec Object:", b"%Mat Object:", b"%Vec Object:", b"row 0:"],
        name: "the output of a PETSc text viewer",
        advice: PETSC_TEXT,
    },
    Foreign { signatures: &[b"$MeshFormat"], name: "a Gmsh mesh", advice: MESH },
    Foreign { signatures: &[b"# vtk DataFile", b"<VTKFile"], name: "a VTK mesh", advice: MESH },
    Foreign {
        signatures: &[b"version https://git-lfs"],
        name: "a pointer of Git LFS",
        advice: "Fetch the file itself with git lfs pull",
    },
    Foreign {
        signatures: &[b"<!DOCTYPE", b"<!doctype", b"<html", b"<HTML"],
        name: "a web page",
        advice: "Download the file that it links to",
    },
    Foreign {
        signatures: &[b"{", b"[", b"<?xml"],
        name: "JSON, XML or a list in brackets",
        advice: "Read it in Python, and write a matrix with scipy.io.mmwrite or a vector with numpy.savetxt",
    },
];

pub fn advice(name: &str, advice: &str) -> Fault {
    format!("this is {name}, which is not read. {advice}")
}

fn find(formats: &[Foreign], start: &[u8]) -> Option<Fault> {
    let format =
        formats.iter().find(|format| format.signatures.iter().any(|signature| start.starts_with(signature)))?;
    Some(advice(format.name, format.advice))
}

/// Advice on a binary format, if the first bytes show one.
pub fn by_signature(head: &[u8]) -> Option<Fault> {
    find(BINARY, head)
}

/// Formats of triplets that start with four integers.
fn by_four_integers(first: &str, second: &str) -> Option<Fault> {
    let integers: Vec<i64> = first.split_whitespace().map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let has_triplets = second.split_whitespace().count() == 3;
    match integers[..] {
        [first_row, last_row, first_column, last_column]
            if has_triplets && (first_row, last_row) == (first_column, last_column) =>
        {
            let join = "Join the ranks' files without their first lines: tail -q -n +2 NAME.0* > triplets.txt";
            Some(advice("hypre's IJ format", join))
        }
        [_rows, _columns, _entries, -1..=1] if has_triplets => {
            let delete = "Delete the line of sizes, and give --symmetry symmetric unless its last number was 0";
            Some(advice("CHOLMOD's triplet format", delete))
        }
        _ => None,
    }
}

/// Advice on a text format, if the first lines show one.
pub fn by_opening(opening: &[String]) -> Option<Fault> {
    let lines = opening.iter().map(|line| line.trim()).filter(|line| !line.is_empty());
    let first = lines.clone().next()?;
    let mut data = lines.filter(|line| !is_comment(line));
    if let Some(advice) = by_four_integers(data.next().unwrap_or_default(), data.next().unwrap_or_default()) {
        return Some(advice);
    }
    find(TEXT, first.as_bytes())
}
