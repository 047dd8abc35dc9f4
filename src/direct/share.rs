//! Taking each entry of the matrix to the rank that needs it: to a part, or to the root if it joins two separators.

use super::division::SEPARATOR;
use crate::error::Result;
use crate::interface::Patches;
use crate::kernels::lists::sorted_set;
use crate::kernels::{Csr, Field, Kind, Lists, Scalar, Scaling, Workers};
use crate::petsc::{DistCsr, Layout, Outbox};
use std::collections::BTreeMap;

/// A column's code is its position in its part, or its number among the separators plus this.
const FIRST_SEPARATOR: usize = 1 << 31;

/// Where each row goes. It depends on the pattern alone.
pub struct Placement {
    /// The rows of this rank's part, as one set.
    pub interior: Patches<usize>,
    /// The rows of all separators, numbered in order, and those among this rank's rows.
    pub separators: Layout,
    pub separator_rows: Vec<u32>,
    /// For each local column, the rank of its part, and its code.
    labels: Vec<usize>,
    codes: Vec<usize>,
}

/// What a rank holds after the move, equilibrated.
pub struct Share<S> {
    /// The part's rows, then those of the separators around it without the entries among them.
    pub matrix: Csr<S>,
    /// The numbers of those separator rows, increasing.
    pub boundary: Vec<usize>,
    /// The entries among separators in this rank's own rows.
    pub root_entries: Vec<Entry>,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Entry {
    pub row: usize,
    pub column: usize,
    pub value: Scalar,
}

/// The rows for one part, with codes as columns, and the entries of separator rows in its columns.
struct Parcel<S> {
    rows: Csr<S>,
    from_separators: Vec<Entry>,
}

impl Placement {
    /// From the label of each own row. Collective.
    pub fn new(matrix: &DistCsr, labels: &[usize]) -> Result<Self> {
        let halo = &matrix.columns;
        let mut outbox = Outbox::default();
        for (row, &label) in halo.layout.own().zip(labels).filter(|&(_, &label)| label != SEPARATOR) {
            outbox.to(label).put_one(row);
        }
        let mut rows = Lists::default();
        for (_, mut packet) in halo.comm().exchange(outbox)? {
            while packet.has_more() {
                rows.add(packet.take_one::<usize>());
            }
        }
        rows.close();
        let interior = Patches::new(&halo.layout, &rows, &Workers::default())?;
        let mut positions = vec![0.0; interior.halo.len()];
        for (position, &i) in interior.at[0].iter().enumerate() {
            positions[i as usize] = position as f64;
        }
        interior.halo.share_max(&mut positions)?;

        let separator_rows: Vec<u32> = (0..labels.len() as u32).filter(|&i| labels[i as usize] == SEPARATOR).collect();
        let separators = Layout::new(halo.comm(), separator_rows.len())?;
        let mut codes: Vec<usize> = positions[..labels.len()].iter().map(|&position| position as usize).collect();
        for (&i, number) in separator_rows.iter().zip(separators.own()) {
            codes[i as usize] = FIRST_SEPARATOR + number;
        }
        let labels = halo.extended(labels, 1)?;
        let codes = halo.extended(&codes, 1)?;
        Ok(Self { interior, separators, separator_rows, labels, codes })
    }

    /// The unknowns of this rank's part.
    pub fn size(&self) -> usize {
        self.interior.stacked_len()
    }

    /// Collective.
    pub fn share<S: Field>(&self, matrix: DistCsr, kind: Kind, scaling: &Scaling) -> Result<Share<S>> {
        let comm = matrix.columns.comm();
        let column_factors = matrix.columns.extended(&scaling.columns, 1)?;
        let mut parcels = self.empty_parcels::<S>(&matrix.local);
        let mut root_entries = Vec::new();
        for i in 0..matrix.local.rows() {
            let scaled = matrix.local.row(i).map(|(j, value)| (j, value.times(scaling.rows[i] * column_factors[j])));
            if let Some(Parcel { rows, .. }) = parcels.get_mut(&self.labels[i]) {
                rows.values.extend(scaled.map(|(_, value)| S::narrow(value)));
                rows.pattern.push(matrix.local.pattern[i].iter().map(|&j| self.codes[j as usize] as u32));
                continue;
            }
            let row = self.codes[i] - FIRST_SEPARATOR;
            for (j, value) in scaled {
                match parcels.get_mut(&self.labels[j]) {
                    None => root_entries.push(Entry { row, column: self.codes[j] - FIRST_SEPARATOR, value }),
                    Some(_) if kind.is_hermitian() => (),
                    Some(parcel) => parcel.from_separators.push(Entry { row, column: self.codes[j], value }),
                }
            }
        }
        drop(matrix);

        let mut arrived = BTreeMap::from_iter(parcels.remove_entry(&comm.rank));
        let mut outbox = Outbox::default();
        for (rank, parcel) in parcels {
            outbox.to(rank).put_csr(&parcel.rows).put(&parcel.from_separators);
        }
        for (rank, mut packet) in comm.exchange(outbox)? {
            arrived.insert(rank, Parcel { rows: packet.take_csr(), from_separators: packet.take() });
        }
        let (matrix, boundary) = unpack(arrived.into_values());
        Ok(Share { matrix, boundary, root_entries })
    }

    /// One for each part that these rows touch, with room for its rows.
    fn empty_parcels<S: Field>(&self, rows: &Csr) -> BTreeMap<usize, Parcel<S>> {
        let mut entries = BTreeMap::<usize, usize>::new();
        for (i, &label) in self.labels.iter().enumerate().filter(|&(_, &label)| label != SEPARATOR) {
            *entries.entry(label).or_default() += if i < rows.rows() { rows.pattern[i].len() } else { 0 };
        }
        let parcel = |entries| Parcel { rows: Csr::with_capacity(0, 0, entries), from_separators: Vec::new() };
        entries.into_iter().map(|(label, entries)| (label, parcel(entries))).collect()
    }
}

/// A part's matrix and its boundary, from its parcels in the order of their senders.
fn unpack<S: Field>(mut parcels: impl Iterator<Item = Parcel<S>>) -> (Csr<S>, Vec<usize>) {
    let Some(Parcel { rows: mut matrix, mut from_separators }) = parcels.next() else {
        return (Csr::new(0), Vec::new());
    };
    for parcel in parcels {
        matrix.values.extend_from_slice(&parcel.rows.values);
        parcel.rows.pattern.iter().for_each(|row| matrix.pattern.push(row.iter().copied()));
        from_separators.extend(parcel.from_separators);
    }
    let size = matrix.rows();
    let boundary =
        sorted_set(matrix.pattern.items().iter().filter_map(|&code| (code as usize).checked_sub(FIRST_SEPARATOR)));
    let place = |number: usize| boundary.partition_point(|&other| other < number);
    for code in matrix.pattern.items_mut().iter_mut().filter(|code| **code as usize >= FIRST_SEPARATOR) {
        *code = (size + place(*code as usize - FIRST_SEPARATOR)) as u32;
    }
    let by_row = from_separators.iter().map(|entry| (place(entry.row), (entry.column, S::narrow(entry.value))));
    for (k, row) in Lists::grouped(boundary.len(), by_row).iter().enumerate() {
        matrix.push_row(row.iter().copied().chain([(size + k, S::NOUGHT)]));
    }
    matrix.columns = matrix.rows();
    (matrix, boundary)
}
