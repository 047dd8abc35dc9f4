//! The arrays of an `.npz`: a sparse matrix as `scipy.sparse.save_npz` writes it, or dense ones by name.

use super::array::require_offsets;
use super::contents::Item;
use super::limits::require_size;
use super::numpy::NumpyArray;
use super::{Array, Fault, Format};
use std::collections::BTreeMap;

type Arrays = BTreeMap<String, Result<NumpyArray, Fault>>;

fn take(arrays: &mut Arrays, name: &str) -> Result<NumpyArray, Fault> {
    let array = arrays.remove(name).ok_or_else(|| format!("the sparse matrix lacks its array \"{name}\""))?;
    array.map_err(|fault| format!("{name}: {fault}"))
}

fn mismatch() -> Fault {
    "the sizes of the sparse matrix's arrays do not fit each other".into()
}

/// CSR, or BSR if the data are a list of blocks.
fn read_compressed_rows(matrix: &mut Array, data: &NumpyArray, arrays: &mut Arrays) -> Result<(), Fault> {
    let offsets = take(arrays, "indptr")?.indices()?;
    let indices = take(arrays, "indices")?.indices()?;
    let (blocks, height, width) = match data.shape[..] {
        [entries] => (entries, 1, 1),
        [blocks, height, width] if height > 0 && width > 0 => (blocks, height, width),
        _ => return Err(mismatch()),
    };
    if blocks != indices.len() || offsets.len() != matrix.rows / height + 1 {
        return Err(mismatch());
    }
    require_offsets(&offsets, blocks)?;
    for (block_row, span) in offsets.windows(2).enumerate() {
        for k in span[0]..span[1] {
            for place in 0..height * width {
                let r = place / width;
                let c = place % width;
                let position = if data.shape.len() == 1 { k } else { data.position(&[k, r, c]) };
                let column = indices[k].saturating_mul(width).saturating_add(c);
                matrix.push(block_row * height + r, column, data.value(position)?)?;
            }
        }
    }
    Ok(())
}

/// The row and the column of each entry.
struct Coordinates {
    rows: Vec<usize>,
    columns: Vec<usize>,
}

/// Takes them from two arrays, or from the two rows of one.
fn coordinates(arrays: &mut Arrays) -> Result<Coordinates, Fault> {
    if !arrays.contains_key("coords") || arrays.contains_key("row") {
        let rows = take(arrays, "row")?.indices()?;
        let columns = take(arrays, "col")?.indices()?;
        return Ok(Coordinates { rows, columns });
    }
    let both = take(arrays, "coords")?;
    let [2, count] = both.shape[..] else { return Err(mismatch()) };
    let indices = both.indices()?;
    let rows = (0..count).map(|k| indices[both.position(&[0, k])]).collect();
    let columns = (0..count).map(|k| indices[both.position(&[1, k])]).collect();
    Ok(Coordinates { rows, columns })
}

/// COO.
fn read_coordinates(matrix: &mut Array, data: &NumpyArray, arrays: &mut Arrays) -> Result<(), Fault> {
    let Coordinates { rows, columns } = coordinates(arrays)?;
    if rows.len() != data.len() || columns.len() != data.len() {
        return Err(mismatch());
    }
    for k in 0..data.len() {
        matrix.push(rows[k], columns[k], data.value(k)?)?;
    }
    Ok(())
}

/// data[d, j] is the entry in column j and row j − offset[d]. What falls outside the matrix is padding.
fn read_diagonals(matrix: &mut Array, data: &NumpyArray, arrays: &mut Arrays) -> Result<(), Fault> {
    let offsets = take(arrays, "offsets")?.numbers;
    let [diagonals, len] = data.shape[..] else { return Err(mismatch()) };
    if diagonals != offsets.len() {
        return Err(mismatch());
    }
    for d in 0..diagonals {
        let offset = offsets.real(d) as isize;
        for j in 0..len.min(matrix.columns) {
            let row = j.checked_add_signed(offset.saturating_neg());
            if let Some(i) = row.filter(|&i| i < matrix.rows) {
                matrix.push_unless_zero(i, j, data.value(data.position(&[d, j]))?);
            }
        }
    }
    Ok(())
}

fn read_sparse(layout: &str, arrays: &mut Arrays) -> Result<Array, Fault> {
    let shape = take(arrays, "shape")?.indices()?;
    let [rows, columns] = shape[..] else {
        return Err(format!("the sparse array has {} dimensions, and a matrix has two", shape.len()));
    };
    let data = take(arrays, "data")?;
    require_size(rows, columns, data.len() as f64)?;
    let mut matrix = Array::new(Format::Scipy, rows, columns);
    match layout {
        "csr" | "bsr" => read_compressed_rows(&mut matrix, &data, arrays)?,
        "csc" => {
            matrix.transpose();
            read_compressed_rows(&mut matrix, &data, arrays)?;
            matrix.transpose();
        }
        "coo" => read_coordinates(&mut matrix, &data, arrays)?,
        "dia" => read_diagonals(&mut matrix, &data, arrays)?,
        _ => return Err(format!("the sparse format \"{layout}\" is not one of csr, csc, bsr, coo and dia")),
    }
    Ok(matrix)
}

/// SciPy's name for the layout, if the arrays make up a sparse matrix.
fn sparse_layout(arrays: &mut Arrays) -> Result<Option<String>, Fault> {
    if !arrays.contains_key("data") {
        Ok(None)
    } else if arrays.contains_key("format") {
        Ok(take(arrays, "format")?.text())
    } else if arrays.contains_key("row") && arrays.contains_key("col") {
        Ok(Some("coo".into()))
    } else if arrays.contains_key("indptr") {
        Err("it does not say whether indptr runs over rows or columns; save it with scipy.sparse.save_npz".into())
    } else {
        Ok(None)
    }
}

pub fn items(mut arrays: Arrays) -> Result<Vec<Item>, Fault> {
    let mut items = Vec::new();
    if let Some(layout) = sparse_layout(&mut arrays)? {
        let matrix = read_sparse(&layout, &mut arrays)?;
        // It only tells SciPy which class to make.
        arrays.remove("_is_array");
        items.push(if arrays.is_empty() { Item::sole(matrix) } else { Item::new("A", Ok(matrix)) });
    }
    for (name, array) in arrays {
        let size = array.as_ref().ok().and_then(NumpyArray::size);
        items.push(Item { size, ..Item::new(&name, array.and_then(|array| array.to_array())) });
    }
    Ok(items)
}
