//! Which field each unknown belongs to: a component of a velocity or displacement, a pressure, a multiplier.
//!
//! The unknowns are first put in *groups*: the application's fields, or else the multipliers and all the others. A group
//! is then divided into components: among twins, which have the same columns in their rows, or where zeros are not stored
//! by their turn in the order of the rows. A constant in each component must be as smooth as one in all.

use super::groups::Groups;
use super::nodes::Nodes;
use crate::error::Result;
use crate::kernels::Scalar;
use crate::kernels::lists::{digest, spans};
use crate::kernels::{Field, ZERO};
use crate::petsc::{DistCsr, Layout};
use std::ops::Range;

/// Rows that each rank looks at to tell the number of components.
const SAMPLES: usize = 1000;
const MOST_COMPONENTS: usize = 3;
/// Twins are components unless one constant for each leaves a row sum this much larger than one for all. The two
/// unknowns on an edge of a cubic element are twins too.
const ROUGHER: f64 = 0.1;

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
        let halo = &matrix.columns;
        let comm = halo.comm();
        if let Some(by_sign) = Groups::by_sign(comm, diagonal)? {
            is_multiplier.iter_mut().zip(by_sign.of_row).for_each(|(flag, group)| *flag |= group == 1);
        }
        if nodes.size > 1 && declared.is_none() {
            let of_row = halo.layout.own().map(|row| nodes.place_of(row).field).collect();
            let mut fields = Self::of_groups(matrix, Groups { of_row, count: nodes.size }, &is_multiplier)?;
            let others = fields.is_multiplier.iter().take_while(|&&is_multiplier| !is_multiplier).count();
            fields.vector = 0..if others > 1 { others } else { 0 };
            return Ok(fields);
        }
        let found = Groups {
            of_row: is_multiplier.iter().map(|&is_multiplier| is_multiplier as usize).collect(),
            count: 1 + comm.any(is_multiplier.contains(&true))? as usize,
        };
        Self::of_groups(matrix, declared.unwrap_or(found), &is_multiplier)?.with_components(matrix)
    }

    pub fn count(&self) -> usize {
        self.is_multiplier.len()
    }

    pub fn is_multiplier_row(&self, i: usize) -> bool {
        self.is_multiplier[self.of_column[i]]
    }

    /// The vector that equals `values` in a field, and is zero elsewhere.
    pub fn restricted(&self, field: usize, values: &[f64]) -> Vec<Scalar> {
        let entry = |(&value, &own): (&f64, &usize)| if own == field { Scalar::from_real(value) } else { ZERO };
        values.iter().zip(&self.of_column).map(entry).collect()
    }

    /// A group is a multiplier if most of its rows are. Collective.
    fn of_groups(matrix: &DistCsr, groups: Groups, is_multiplier: &[bool]) -> Result<Self> {
        let shares = groups.means(matrix.columns.comm(), is_multiplier.iter().map(|&flag| f64::from(flag)))?;
        let of_column = matrix.columns.extended(&groups.of_row, 1)?;
        Ok(Self { of_column, is_multiplier: shares.iter().map(|&share| share > 0.5).collect(), vector: 0..0 })
    }

    /// Divides the groups into components in the smoothest way, if any is smooth enough. Collective.
    fn with_components(self, matrix: &DistCsr) -> Result<Self> {
        let mut best = None;
        let mut least_roughness = ROUGHER;
        if self.count() == 1 && !has_twins(matrix)? {
            return Ok(self);
        }
        let hashes = self.hashes(matrix)?;
        let components = self.components_of_groups(matrix, &hashes)?;
        if components.iter().any(|&count| count > 1) {
            let divided = self.divided(matrix, &components, places_among_twins(matrix, &hashes))?;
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

    /// The ways to deal the rows of the first group that is no multiplier to its components in turn. A matrix of one group
    /// has none, since [`Nodes`] has looked for them. Collective.
    fn divisions_by_turn(&self, matrix: &DistCsr) -> Result<Vec<Self>> {
        let mut divisions = Vec::new();
        let first = self.is_multiplier.iter().position(|&is_multiplier| !is_multiplier);
        let Some(group) = first.filter(|_| self.count() > 1) else { return Ok(divisions) };
        for skips_fixed_rows in [false, true] {
            let turns = self.turns(matrix, group, skips_fixed_rows)?;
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
        let ranges: Vec<Range<usize>> = spans(components.iter().copied()).collect();
        for (place, &group) in places.iter_mut().zip(&self.of_column) {
            *place = ranges[group].start + *place % components[group];
        }
        let flags = self.is_multiplier.iter().zip(components);
        Ok(Self {
            of_column: matrix.columns.extended(&places, 1)?,
            is_multiplier: flags.flat_map(|(&flag, &count)| std::iter::repeat_n(flag, count)).collect(),
            vector: ranges.into_iter().find(|range| range.len() > 1).unwrap_or_default(),
        })
    }

    /// The mean of |Σⱼ aᵢⱼ| / Σⱼ |aᵢⱼ| within each row's own field, without the multipliers and the fixed rows. Collective.
    fn roughness(&self, matrix: &DistCsr) -> Result<f64> {
        let rows = matrix.local.rows();
        let mut total = 0.0;
        let mut count = 0.0;
        for i in (0..rows).step_by((rows / SAMPLES) | 1).filter(|&i| !self.is_multiplier_row(i) && !is_fixed(matrix, i))
        {
            let mut sum = ZERO;
            let mut size = f64::MIN_POSITIVE;
            for (_, value) in matrix.local.row(i).filter(|&(j, _)| self.of_column[j] == self.of_column[i]) {
                sum += value;
                size += value.modulus();
            }
            total += sum.modulus() / size;
            count += 1.0;
        }
        let [total, count] = matrix.columns.comm().sum_reals([total, count])?;
        Ok(total / count.max(1.0))
    }

    /// For each own row, how many rows of a group come before it. A fixed row may be a pressure. Collective.
    fn turns(&self, matrix: &DistCsr, group: usize, skips_fixed_rows: bool) -> Result<Vec<usize>> {
        let mut turns = Vec::with_capacity(matrix.local.rows());
        let mut count = 0;
        for i in 0..matrix.local.rows() {
            turns.push(count);
            count += (self.of_column[i] == group && !(skips_fixed_rows && is_fixed(matrix, i))) as usize;
        }
        let first = Layout::new(matrix.columns.comm(), count)?.own().start;
        Ok(turns.into_iter().map(|turn| first + turn).collect())
    }

    /// For each group, the number of twins that most of its rows have, themselves included. Collective.
    fn components_of_groups(&self, matrix: &DistCsr, hashes: &[u64]) -> Result<Vec<usize>> {
        let pattern = &matrix.local.pattern;
        let mut votes = vec![[0.0; MOST_COMPONENTS + 1]; self.count()];
        for i in (0..pattern.len()).step_by((pattern.len() / SAMPLES) | 1).filter(|&i| pattern[i].len() > 1) {
            let group = self.of_column[i];
            let twins = pattern[i].iter().filter(|&&j| hashes[j as usize] == hashes[i]).count();
            votes[group][if twins <= MOST_COMPONENTS { twins } else { 0 }] += 1.0;
        }
        matrix.columns.comm().sum_in_place(votes.as_flattened_mut())?;
        let mut components = Vec::new();
        for (votes, &is_multiplier) in votes.iter().zip(&self.is_multiplier) {
            let half = votes.iter().sum::<f64>() / 2.0;
            let majority = (2..=MOST_COMPONENTS).find(|&twins| votes[twins] > half && !is_multiplier);
            components.push(majority.unwrap_or(1));
        }
        Ok(components)
    }

    /// For each local column, a number that only its twins in the same group share. Collective.
    fn hashes(&self, matrix: &DistCsr) -> Result<Vec<u64>> {
        let numbering = &matrix.columns.numbering;
        let marks: Vec<u64> = (0..numbering.len()).map(|j| digest(numbering.global(j))).collect();
        let mut own = Vec::with_capacity(numbering.owned());
        for (columns, &group) in matrix.local.pattern.iter().zip(&self.of_column) {
            own.push(columns.iter().fold(group as u64, |hash, &j| hash ^ marks[j as usize]));
        }
        matrix.columns.extended(&own, 1)
    }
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
    for i in (0..pattern.len()).step_by((pattern.len() / SAMPLES) | 1).filter(|&i| pattern[i].len() > 1) {
        let mut others = pattern[i].iter().map(|&j| j as usize).filter(|&j| j != i && j < pattern.len());
        sampled += 1;
        with_twin += others.any(|j| pattern[j] == pattern[i]) as usize;
    }
    let [sampled, with_twin] = matrix.columns.comm().sum([sampled, with_twin])?;
    Ok(2 * with_twin > sampled)
}

/// Whether a row has nothing but its diagonal, as under a Dirichlet condition.
fn is_fixed(matrix: &DistCsr, i: usize) -> bool {
    matrix.local.row(i).all(|(j, value)| j == i || value == ZERO)
}
