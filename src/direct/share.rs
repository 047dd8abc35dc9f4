//! Taking each entry of the matrix to the rank that needs it: to a part, or to the root if it joins two separators.

use super::division::SEPARATOR;
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow, SeparatorUnknown};
use crate::interface::Patches;
use crate::kernels::lists::sorted_set;
use crate::kernels::pages::release;
use crate::kernels::{Csr, Field, Kind, Lists, Scalar, Scaling, Workers};
use crate::petsc::{Comm, DistCsr, Layout, Outbox};
use bytemuck::{Pod, Zeroable};
use std::collections::BTreeMap;

/// A column's *code* is its position in its part, or its number among the separators plus this. It fits 32 bits, and
/// so travels in the pattern of a sparse matrix.
const FIRST_SEPARATOR: usize = 1 << 31;

/// The matrix is given back to the system as it is read, so many entries at a time.
const RELEASED_AT_ONCE: usize = 1 << 19;

/// The code of a separator's column.
fn code_of(separator: SeparatorUnknown) -> usize {
    FIRST_SEPARATOR + separator.number()
}

fn is_separator(code: usize) -> bool {
    code >= FIRST_SEPARATOR
}

/// The inverse of [`code_of`].
fn separator_of(code: usize) -> SeparatorUnknown {
    SeparatorUnknown(code - FIRST_SEPARATOR)
}

/// Where each row goes. It depends on the pattern alone.
pub struct Placement {
    /// The rows of this rank's part, as one set.
    pub interior: Patches<GlobalRow>,
    /// How the separators' unknowns are dealt to the ranks: each has those among its own rows.
    pub separators: Layout,
    /// The places of those among this rank's rows.
    pub separator_rows: Vec<u32>,
    /// For each local column, the rank of its part or [`SEPARATOR`], and its code.
    labels: Vec<usize>,
    codes: Vec<usize>,
}

/// What a rank holds after the move, equilibrated.
pub struct Share<S> {
    /// [Aᵢᵢ AᵢΓ; A_Γᵢ 0], where Γ is the separator unknowns around the part.
    pub matrix: Csr<S>,
    /// Those unknowns, increasing.
    pub boundary: Vec<SeparatorUnknown>,
    /// The entries of A_ΓΓ in this rank's own rows.
    pub separator_entries: Vec<SeparatorEntry>,
}

/// An entry of A_ΓΓ.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SeparatorEntry {
    pub row: SeparatorUnknown,
    pub column: SeparatorUnknown,
    pub value: Scalar,
}

/// An entry of A_Γᵢ.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct CouplingEntry {
    row: SeparatorUnknown,
    /// Its column's position in part i.
    position: usize,
    value: Scalar,
}

/// What one rank's rows contribute to one part.
struct Contribution<S> {
    /// Rows of [Aᵢᵢ AᵢΓ], with codes as columns.
    rows: Csr<S>,
    /// Entries of A_Γᵢ, unless the matrix is Hermitian.
    couplings: Vec<CouplingEntry>,
}

/// Contributions by the rank that they go to, or by the one that they have come from.
type Contributions<S> = BTreeMap<usize, Contribution<S>>;

impl Placement {
    /// From the label of each own row. Collective.
    pub fn new(matrix: &DistCsr, labels: &[usize]) -> Result<Self> {
        let halo = &matrix.columns;
        let interior = rows_of_own_part(&halo.layout, labels)?;

        // The owner of each row learns its position in its part.
        let mut codes = vec![0; interior.halo.len()];
        for (position, &i) in interior.at[0].iter().enumerate() {
            codes[i as usize] = position;
        }
        interior.halo.share_largest_index(&mut codes)?;
        codes.truncate(labels.len());

        let separator_rows: Vec<u32> = (0..labels.len() as u32).filter(|&i| labels[i as usize] == SEPARATOR).collect();
        let separators = Layout::new(halo.comm(), separator_rows.len())?;
        for (&i, separator) in separator_rows.iter().zip(separators.own_indices()) {
            codes[i as usize] = code_of(separator);
        }
        let labels = halo.extended(labels, 1)?;
        let codes = halo.extended(&codes, 1)?;
        Ok(Self { interior, separators, separator_rows, labels, codes })
    }

    /// The number of unknowns of this rank's part.
    pub fn size(&self) -> usize {
        self.interior.stacked_len()
    }

    /// The row at a position in this rank's part; `None` for one of the separators around it.
    pub fn part_row(&self, position: usize) -> Option<GlobalRow> {
        self.interior.globals(0).nth(position)
    }

    /// The row of this rank's k-th separator unknown.
    pub fn separator_row(&self, k: usize) -> GlobalRow {
        let first_row = self.interior.halo.layout.own().start;
        GlobalRow(first_row + self.separator_rows[k] as usize)
    }

    /// Scales the matrix, and moves its entries. Collective.
    pub fn share<S: Field>(&self, mut matrix: DistCsr, kind: Kind, scaling: &Scaling) -> Result<Share<S>> {
        let comm = matrix.columns.comm();
        let column_factors = matrix.columns.extended(&scaling.columns, 1)?;
        let mut outgoing = self.empty_contributions::<S>(&matrix.local);
        let mut separator_entries = Vec::new();
        let mut released = 0;
        for i in 0..matrix.local.rows() {
            let read = matrix.local.pattern.span(i).start;
            if read > released + RELEASED_AT_ONCE {
                release(&mut matrix.local.values[released..read]);
                release(&mut matrix.local.pattern.items_mut()[released..read]);
                released = read;
            }
            let scaled = matrix.local.row(i).map(|(j, value)| (j, value.times(scaling.rows[i] * column_factors[j])));
            // A part's row goes to that part whole.
            if let Some(Contribution { rows, .. }) = outgoing.get_mut(&self.labels[i]) {
                rows.values.extend(scaled.map(|(_, value)| S::narrow(value)));
                rows.pattern.push(matrix.local.pattern[i].iter().map(|&j| self.codes[j as usize] as u32));
                continue;
            }
            // Each entry of a separator's row goes where its column does.
            let row = separator_of(self.codes[i]);
            for (j, value) in scaled {
                let code = self.codes[j];
                match outgoing.get_mut(&self.labels[j]) {
                    None => separator_entries.push(SeparatorEntry { row, column: separator_of(code), value }),
                    Some(_) if kind.is_hermitian() => (),
                    Some(contribution) => contribution.couplings.push(CouplingEntry { row, position: code, value }),
                }
            }
        }
        drop(matrix);
        let arrived = exchange(comm, outgoing)?;
        Ok(Share::new(arrived, separator_entries))
    }

    /// One for each part that these rows touch, with the capacity for its rows.
    fn empty_contributions<S: Field>(&self, own_rows: &Csr) -> Contributions<S> {
        let mut entry_counts = BTreeMap::<usize, usize>::new();
        for (i, &label) in self.labels.iter().enumerate() {
            if label != SEPARATOR {
                let is_own = i < own_rows.rows();
                *entry_counts.entry(label).or_default() += if is_own { own_rows.pattern[i].len() } else { 0 };
            }
        }
        let mut contributions = Contributions::new();
        for (rank, entries) in entry_counts {
            let rows = Csr::with_capacity(0, 0, entries);
            contributions.insert(rank, Contribution { rows, couplings: Vec::new() });
        }
        contributions
    }
}

/// The rows that any rank has labelled with this one, as one set. Collective.
fn rows_of_own_part(layout: &Layout, labels: &[usize]) -> Result<Patches<GlobalRow>> {
    let mut outbox = Outbox::default();
    for (row, &label) in layout.own_indices::<GlobalRow>().zip(labels) {
        if label != SEPARATOR {
            outbox.to(label).put_one(row);
        }
    }
    let mut rows = Lists::default();
    for (_, mut packet) in layout.comm.exchange(outbox)? {
        while packet.has_more() {
            rows.add(packet.take_one::<GlobalRow>());
        }
    }
    rows.close();
    Patches::new(layout, &rows, &Workers::default())
}

/// Sends each contribution to its part, and returns those for this rank's. Its own is not copied. Collective.
fn exchange<S: Field>(comm: Comm, mut outgoing: Contributions<S>) -> Result<Contributions<S>> {
    let mut arrived = Contributions::new();
    if let Some(own) = outgoing.remove(&comm.rank) {
        arrived.insert(comm.rank, own);
    }
    let mut outbox = Outbox::default();
    for (rank, contribution) in outgoing {
        outbox.to(rank).put_csr(&contribution.rows).put(&contribution.couplings);
    }
    for (rank, mut packet) in comm.exchange(outbox)? {
        let rows = packet.take_csr();
        let couplings = packet.take();
        arrived.insert(rank, Contribution { rows, couplings });
    }
    Ok(arrived)
}

impl<S: Field> Contribution<S> {
    /// Puts the rows and couplings of another contribution after these.
    fn append(&mut self, other: Self) {
        self.rows.values.extend_from_slice(&other.rows.values);
        for row in other.rows.pattern.iter() {
            self.rows.pattern.push(row.iter().copied());
        }
        self.couplings.extend(other.couplings);
    }
}

impl<S: Field> Share<S> {
    /// Joins the contributions to this rank's part, in the order of their senders, which is that of its rows.
    fn new(arrived: Contributions<S>, separator_entries: Vec<SeparatorEntry>) -> Self {
        let mut contributions = arrived.into_values();
        let Some(mut joined) = contributions.next() else {
            return Self { matrix: Csr::new(0), boundary: Vec::new(), separator_entries };
        };
        for contribution in contributions {
            joined.append(contribution);
        }
        let Contribution { rows: mut matrix, couplings } = joined;
        let size = matrix.rows();

        // The separator unknowns that the part touches get the columns after its own.
        let codes = matrix.pattern.items().iter().map(|&code| code as usize);
        let boundary = sorted_set(codes.filter(|&code| is_separator(code)).map(separator_of));
        for code in matrix.pattern.items_mut() {
            if is_separator(*code as usize) {
                let separator = separator_of(*code as usize);
                *code = (size + place_in(&boundary, separator)) as u32;
            }
        }

        // They get the rows [A_Γᵢ 0], with a stored zero on the diagonal.
        let by_row =
            couplings.iter().map(|entry| (place_in(&boundary, entry.row), (entry.position, S::narrow(entry.value))));
        let coupling_rows = Lists::grouped(boundary.len(), by_row);
        for (k, row) in coupling_rows.iter().enumerate() {
            matrix.push_row(row.iter().copied().chain([(size + k, S::NOUGHT)]));
        }
        matrix.columns = matrix.rows();
        Self { matrix, boundary, separator_entries }
    }
}

/// The place of a separator unknown in an increasing list that holds it.
fn place_in(boundary: &[SeparatorUnknown], separator: SeparatorUnknown) -> usize {
    boundary.partition_point(|&other| other < separator)
}
