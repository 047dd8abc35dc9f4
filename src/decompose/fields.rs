//! Which field each unknown belongs to: a component of a velocity or displacement, a pressure, a multiplier.
//!
//! The unknowns are first put in *groups*: the application's fields, or else the multipliers and all the others. A
//! group is then divided into components. *Twins*, which have the same columns in their rows, are the components at
//! one node. Where zeros are not stored there are no twins, and the rows are dealt to the components in turn. A
//! constant in each component must be as smooth as one in all.

use super::groups::Groups;
use super::nodes::Nodes;
use super::sampling::{SAMPLED_ROWS, mean_over_rows, row_roughness, sample};
use crate::error::Result;
use crate::kernels::lists::{digest, spans};
use crate::kernels::{Field, Lists, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout};
use std::ops::Range;

/// A vector field has at most so many components.
const MOST_COMPONENTS: usize = 3;
/// Twins are components unless one constant for each leaves a row sum this much larger than one for all. The two
/// unknowns on an edge of a cubic element are twins too.
const ROUGHER: f64 = 0.1;

/// Whether the *fixed* rows, which have nothing but a diagonal, take a turn when rows are dealt to components. Such a
/// row may be a pressure.
#[derive(Clone, Copy, PartialEq)]
enum FixedRows {
    Counted,
    Skipped,
}

/// A division of the unknowns into fields.
pub struct Fields {
    /// The field of each local column.
    pub of_column: Vec<usize>,
    /// For each field, whether it is a pressure or another multiplier.
    pub is_multiplier: Vec<bool>,
    /// The fields that are the components of a vector. It is empty if there is none.
    pub vector: Range<usize>,
}

impl Fields {
    /// `is_multiplier` marks the own rows whose size shows them to be such. Collective.
    pub fn new(
        matrix: &DistCsr,
        diagonal: &[Scalar],
        mut is_multiplier: Vec<bool>,
        nodes: &Nodes,
        declared: Option<Groups>,
    ) -> Result<Self> {
        let comm = matrix.columns.comm();
        if let Some(by_sign) = Groups::by_sign(comm, diagonal)? {
            for (flag, group) in is_multiplier.iter_mut().zip(by_sign.of_row) {
                *flag |= group == Groups::NOT_POSITIVE;
            }
        }
        if nodes.size > 1 && declared.is_none() {
            return Self::of_nodes(matrix, nodes, &is_multiplier);
        }
        let found = Groups::by_flag(comm, &is_multiplier)?;
        let groups = Self::of_groups(matrix, declared.unwrap_or(found), &is_multiplier)?;
        groups.with_components(matrix)
    }

    /// The number of fields.
    pub fn count(&self) -> usize {
        self.is_multiplier.len()
    }

    pub fn is_multiplier_row(&self, i: usize) -> bool {
        self.is_multiplier[self.of_column[i]]
    }

    /// The vector that equals `values` in a field, and is zero elsewhere.
    pub fn restricted(&self, field: usize, values: &[f64]) -> Vec<Scalar> {
        let rows = values.iter().zip(&self.of_column);
        rows.map(|(&value, &own_field)| if own_field == field { Scalar::from_real(value) } else { ZERO }).collect()
    }

    /// A field for each unknown of a node. Those before the first multiplier are a vector, if they are several.
    /// Collective.
    fn of_nodes(matrix: &DistCsr, nodes: &Nodes, is_multiplier: &[bool]) -> Result<Self> {
        let of_row = matrix.columns.layout.own().map(|row| nodes.place_of(row).field).collect();
        let mut fields = Self::of_groups(matrix, Groups { of_row, count: nodes.size }, is_multiplier)?;
        let primal = fields.first_multiplier().unwrap_or(fields.count());
        if primal > 1 {
            fields.vector = 0..primal;
        }
        Ok(fields)
    }

    fn first_multiplier(&self) -> Option<usize> {
        self.is_multiplier.iter().position(|&is_multiplier| is_multiplier)
    }

    /// A field for each group. It is a multiplier if most of its rows are. Collective.
    fn of_groups(matrix: &DistCsr, groups: Groups, is_multiplier: &[bool]) -> Result<Self> {
        let indicator = is_multiplier.iter().map(|&flag| f64::from(flag));
        let shares = groups.means(matrix.columns.comm(), indicator)?;
        let of_column = matrix.columns.extended(&groups.of_row, 1)?;
        let is_multiplier = shares.iter().map(|&share| share > 0.5).collect();
        Ok(Self { of_column, is_multiplier, vector: 0..0 })
    }

    /// Divides the groups into components in the smoothest way, if any is smooth enough. Collective.
    fn with_components(self, matrix: &DistCsr) -> Result<Self> {
        if self.count() == 1 && !has_twins(matrix)? {
            return Ok(self);
        }
        let mut best = None;
        let mut least_roughness = ROUGHER;
        let hashes = self.hashes(matrix)?;
        let components = self.components_of_groups(matrix, &hashes)?;
        if components.iter().any(|&count| count > 1) {
            let places = places_among_twins(matrix, &hashes);
            let divided = self.divided(matrix, &components, places)?;
            let roughness = divided.roughness(matrix)?;
            if roughness <= self.roughness(matrix)? + ROUGHER {
                least_roughness = least_roughness.min(roughness);
                best = Some(divided);
            }
        }
        for divided in self.divisions_by_turn(matrix)? {
            let roughness = divided.roughness(matrix)?;
            if roughness < least_roughness {
                least_roughness = roughness;
                best = Some(divided);
            }
        }
        Ok(best.unwrap_or(self))
    }

    /// The ways to deal the rows of the first group that is no multiplier to its components in turn. A matrix of one
    /// group has none, since [`Nodes`] has looked for them. Collective.
    fn divisions_by_turn(&self, matrix: &DistCsr) -> Result<Vec<Self>> {
        let mut divisions = Vec::new();
        if self.count() <= 1 {
            return Ok(divisions);
        }
        let first_primal = self.is_multiplier.iter().position(|&is_multiplier| !is_multiplier);
        let Some(group) = first_primal else { return Ok(divisions) };
        for fixed_rows in [FixedRows::Counted, FixedRows::Skipped] {
            let turns = self.turns(matrix, group, fixed_rows)?;
            for count in 2..=MOST_COMPONENTS {
                let mut components = vec![1; self.count()];
                components[group] = count;
                divisions.push(self.divided(matrix, &components, turns.clone())?);
            }
        }
        Ok(divisions)
    }

    /// With so many components in each group. A row's component is its place modulo that number. Collective.
    fn divided(&self, matrix: &DistCsr, components: &[usize], mut places: Vec<usize>) -> Result<Self> {
        let fields_of_group: Vec<Range<usize>> = spans(components.iter().copied()).collect();
        // The places are overwritten with the fields.
        for (place, &group) in places.iter_mut().zip(&self.of_column) {
            *place = fields_of_group[group].start + *place % components[group];
        }
        let of_column = matrix.columns.extended(&places, 1)?;
        let mut is_multiplier = Vec::new();
        for (&flag, &count) in self.is_multiplier.iter().zip(components) {
            is_multiplier.extend(std::iter::repeat_n(flag, count));
        }
        let vector = fields_of_group.into_iter().find(|fields| fields.len() > 1).unwrap_or_default();
        Ok(Self { of_column, is_multiplier, vector })
    }

    /// The mean of |Σⱼ aᵢⱼ| / Σⱼ |aᵢⱼ| within each row's own field, without the multipliers and the fixed rows.
    /// Collective.
    fn roughness(&self, matrix: &DistCsr) -> Result<f64> {
        mean_over_rows(matrix, |i| {
            if self.is_multiplier_row(i) || is_fixed(matrix, i) {
                return None;
            }
            let entries = self.within_field(matrix, i).map(|(_, value)| value);
            Some(row_roughness(entries, f64::MIN_POSITIVE))
        })
    }

    /// The columns and values of the entries of row i that lie within its own field.
    pub fn within_field<'a>(&'a self, matrix: &'a DistCsr, i: usize) -> impl Iterator<Item = (usize, Scalar)> + 'a {
        let field = self.of_column[i];
        matrix.local.row(i).filter(move |&(j, _)| self.of_column[j] == field)
    }

    /// For each own row, how many rows of a group come before it on all ranks. Collective.
    fn turns(&self, matrix: &DistCsr, group: usize, fixed_rows: FixedRows) -> Result<Vec<usize>> {
        let mut turns = Vec::with_capacity(matrix.local.rows());
        let mut count = 0;
        for i in 0..matrix.local.rows() {
            turns.push(count);
            if self.of_column[i] == group && (fixed_rows == FixedRows::Counted || !is_fixed(matrix, i)) {
                count += 1;
            }
        }
        let on_lower_ranks = Layout::new(matrix.columns.comm(), count)?.own().start;
        Ok(turns.into_iter().map(|turn| on_lower_ranks + turn).collect())
    }

    /// For each group, the number of twins that most of its rows have, themselves included. It is one for a multiplier,
    /// and where no number has a majority. Collective.
    fn components_of_groups(&self, matrix: &DistCsr, hashes: &[u64]) -> Result<Vec<usize>> {
        const TOO_MANY: usize = 0;
        let pattern = &matrix.local.pattern;
        // For each group, a histogram of the numbers of twins.
        let mut histograms = vec![[0.0; MOST_COMPONENTS + 1]; self.count()];
        for i in sampled_coupled_rows(pattern) {
            let twins = pattern[i].iter().filter(|&&j| hashes[j as usize] == hashes[i]).count();
            let bin = if twins <= MOST_COMPONENTS { twins } else { TOO_MANY };
            histograms[self.of_column[i]][bin] += 1.0;
        }
        matrix.columns.comm().sum_in_place(histograms.as_flattened_mut())?;

        let mut components = Vec::new();
        for (histogram, &is_multiplier) in histograms.iter().zip(&self.is_multiplier) {
            let half = histogram.iter().sum::<f64>() / 2.0;
            let majority = (2..=MOST_COMPONENTS).find(|&twins| histogram[twins] > half);
            components.push(if is_multiplier { 1 } else { majority.unwrap_or(1) });
        }
        Ok(components)
    }

    /// For each local column, a hash of its group and of the global columns in its row. Only twins share one.
    /// Collective.
    fn hashes(&self, matrix: &DistCsr) -> Result<Vec<u64>> {
        let numbering = &matrix.columns.numbering;
        let of_columns: Vec<u64> = (0..numbering.len()).map(|j| digest(numbering.global(j))).collect();
        let mut own = Vec::with_capacity(numbering.owned());
        for (columns, &group) in matrix.local.pattern.iter().zip(&self.of_column) {
            let mut hash = group as u64;
            for &j in columns {
                hash ^= of_columns[j as usize];
            }
            own.push(hash);
        }
        matrix.columns.extended(&own, 1)
    }
}

/// The sampled rows that have more than one entry.
fn sampled_coupled_rows(pattern: &Lists<u32>) -> impl Iterator<Item = usize> + '_ {
    sample(0..pattern.len(), SAMPLED_ROWS).filter(|&i| pattern[i].len() > 1)
}

/// For each own row, how many of its twins come before it.
fn places_among_twins(matrix: &DistCsr, hashes: &[u64]) -> Vec<usize> {
    let numbering = &matrix.columns.numbering;
    let mut places = Vec::with_capacity(numbering.owned());
    for (i, columns) in matrix.local.pattern.iter().enumerate() {
        let twins = columns.iter().map(|&j| j as usize).filter(|&j| hashes[j] == hashes[i]);
        places.push(twins.filter(|&j| numbering.global(j) < numbering.global(i)).count());
    }
    places
}

/// Whether most sampled rows have a twin on their own rank. It spares a scalar matrix the hashes. Collective.
fn has_twins(matrix: &DistCsr) -> Result<bool> {
    let pattern = &matrix.local.pattern;
    let mut sampled = 0;
    let mut with_twin = 0;
    for i in sampled_coupled_rows(pattern) {
        let mut own_neighbours = pattern[i].iter().map(|&j| j as usize).filter(|&j| j != i && j < pattern.len());
        sampled += 1;
        if own_neighbours.any(|j| pattern[j] == pattern[i]) {
            with_twin += 1;
        }
    }
    let [sampled, with_twin] = matrix.columns.comm().sum([sampled, with_twin])?;
    Ok(2 * with_twin > sampled)
}

/// Whether a row has nothing but its diagonal, as under a Dirichlet condition.
fn is_fixed(matrix: &DistCsr, i: usize) -> bool {
    matrix.local.row(i).all(|(j, value)| j == i || value == ZERO)
}
