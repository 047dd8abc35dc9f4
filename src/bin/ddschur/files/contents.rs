//! Which of a file's arrays is the matrix, the right-hand side or the coordinates.

use super::{Array, Fault, Format, Purpose, binary, format};
use crate::refusal;
use ddschur::{Error, Result};
use std::path::{Path, PathBuf};

/// The most names in a message.
const MOST_LISTED: usize = 12;
const RHS_LABELS: [&str; 3] = ["b", "rhs", "rhs1"];
const COORDINATE_LABELS: [&str; 6] = ["coord", "coords", "coordinates", "xy", "xyz", "points"];

/// One array of a file. A fault in it matters only if it is the one that is wanted.
pub struct Item {
    /// As `FILE:NAME` gives it: `Problem.b` or `bus/bus_b.mtx`. It is empty if the file is just this array.
    pub name: String,
    /// The structure or the folder that holds it: `Problem` or `bus`.
    pub group: String,
    /// The name without the group and the extension: `b` or `bus_b`.
    pub label: String,
    /// The rows and the columns, where they are known.
    pub size: Option<(usize, usize)>,
    pub array: Result<Array, Fault>,
}

impl Item {
    pub fn new(name: &str, array: Result<Array, Fault>) -> Self {
        let size = array.as_ref().ok().map(|array| (array.rows, array.columns));
        Self { name: name.to_owned(), group: String::new(), label: name.to_owned(), size, array }
    }

    pub fn sole(array: Array) -> Self {
        Self::new("", Ok(array))
    }

    fn may_be_matrix(&self) -> bool {
        self.size.is_none_or(|(rows, columns)| rows == columns && rows > 1)
    }

    fn is_vector(&self, len: usize) -> bool {
        self.size == Some((len, 1)) || self.size == Some((1, len))
    }

    fn may_be_vector(&self, len: usize) -> bool {
        self.is_vector(len) || self.size.is_none()
    }

    fn is_petsc_vector(&self) -> bool {
        let is_petsc = self.array.as_ref().is_ok_and(|array| array.format == Format::Petsc);
        self.name.starts_with(binary::VECTOR_NAME) && (is_petsc || self.array.is_err())
    }

    fn may_be_points(&self) -> bool {
        self.size.is_some_and(|(rows, columns)| rows != columns && (2..=3).contains(&rows.min(columns)))
    }

    /// The matrix of a problem from the SuiteSparse collection.
    fn is_suitesparse_matrix(&self) -> bool {
        self.name == "Problem.A" || self.group.rsplit('/').next() == Some(&self.label)
    }

    /// Whether the label is one of these, or ends in one after an underscore.
    fn has_label(&self, labels: &[&str]) -> bool {
        labels.contains(&self.label.rsplit('_').next().unwrap_or_default())
    }

    /// `b` beside any matrix, and `bus_b` beside `bus`.
    fn is_rhs_of(&self, matrix: &Chosen) -> bool {
        let own = self.label.strip_prefix(&format!("{}_", matrix.label)).unwrap_or(&self.label);
        self.group == matrix.group && RHS_LABELS.contains(&own)
    }
}

/// An array that has been chosen.
pub struct Found {
    /// `FILE` or `FILE:NAME`.
    pub place: String,
    pub array: Array,
}

/// Where the matrix stood among the items.
#[derive(Default)]
struct Chosen {
    position: usize,
    group: String,
    label: String,
}

/// A file that has been read.
pub struct Opened {
    pub path: PathBuf,
    /// The NAME of `FILE:NAME`.
    wanted: Option<String>,
    items: Vec<Item>,
    matrix: Chosen,
    pub warnings: Vec<String>,
}

fn fault_at(place: impl std::fmt::Display, fault: impl std::fmt::Display) -> Error {
    refusal(format!("{place}: {fault}."))
}

impl Found {
    /// The warnings come with it, as one of them may be its cause.
    pub fn fault(&self, fault: impl std::fmt::Display) -> Error {
        let notes: String = self.array.warnings.iter().map(|warning| format!(". Note: {warning}")).collect();
        fault_at(&self.place, format!("{fault}{notes}"))
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.array.warnings.iter().map(|warning| format!("{}: {warning}.", self.place))
    }
}

/// An argument of the form `FILE` or `FILE:NAME`.
pub struct Address {
    pub path: PathBuf,
    name: Option<String>,
}

impl Address {
    /// A colon in the name of a file that exists is just a colon.
    pub fn new(argument: &Path) -> Self {
        match argument.to_string_lossy().rsplit_once(':') {
            Some((file, name)) if !argument.exists() && Path::new(file).exists() => {
                Self { path: file.into(), name: Some(name.into()) }
            }
            _ => Self { path: argument.to_owned(), name: None },
        }
    }
}

impl Opened {
    /// Reads all the arrays of the file that an argument names.
    pub fn new(argument: &Path, purpose: Purpose) -> Result<Self> {
        let Address { path, name: wanted } = Address::new(argument);
        let items = format::read(&path, purpose).map_err(|fault| fault_at(path.display(), fault))?;
        if items.is_empty() {
            return Err(fault_at(
                path.display(),
                "it holds no matrix or vector of numbers; cells and logical arrays are not read",
            ));
        }
        Ok(Self { path, wanted, items, matrix: Chosen::default(), warnings: Vec::new() })
    }

    /// Where the items that pass a test stand.
    fn positions(&self, test: impl Fn(&Item) -> bool) -> Vec<usize> {
        (0..self.items.len()).filter(|&k| test(&self.items[k])).collect()
    }

    /// The names and sizes of some items, for a message.
    fn listed(&self, positions: &[usize]) -> String {
        let mut names = Vec::new();
        for item in positions.iter().take(MOST_LISTED).map(|&k| &self.items[k]) {
            names.push(match item.size {
                Some((rows, columns)) => format!("{} ({rows} by {columns})", item.name),
                None => item.name.clone(),
            });
        }
        if positions.len() > MOST_LISTED {
            names.push(format!("{} more", positions.len() - MOST_LISTED));
        }
        names.join(", ")
    }

    fn place(&self, item: &Item) -> String {
        let file = self.path.display();
        if item.name.is_empty() { file.to_string() } else { format!("{file}:{}", item.name) }
    }

    fn take(&mut self, position: usize) -> Result<Found> {
        let item = self.items.remove(position);
        let place = self.place(&item);
        let array = item.array.map_err(|fault| fault_at(&place, fault))?;
        Ok(Found { place, array })
    }

    /// The position of the one item with this name, in full or in short.
    fn named(&self, name: &str) -> Result<usize> {
        let file = self.path.display();
        if self.items[0].name.is_empty() {
            return Err(fault_at(file, format!("it holds one array, which has no name; leave out :{name}")));
        }
        let exact = self.positions(|item| item.name == name);
        let short = self.positions(|item| item.label == name || item.name.ends_with(&format!("/{name}")));
        match (&exact[..], &short[..]) {
            ([position], _) | ([], [position]) => Ok(*position),
            _ => {
                let all = self.listed(&self.positions(|_| true));
                Err(fault_at(file, format!("\"{name}\" does not name one of its arrays, which are {all}")))
            }
        }
    }

    /// The array that the user has named, or else the one that passes the first test that any passes.
    fn choose(&self, role: &str, tests: &[&dyn Fn(&Item) -> bool]) -> Result<usize> {
        if let Some(name) = &self.wanted {
            return self.named(name);
        }
        let passing = tests.iter().map(|test| self.positions(test)).find(|passing| !passing.is_empty());
        let candidates = passing.unwrap_or_else(|| self.positions(|_| true));
        if let [position] = candidates[..] {
            return Ok(position);
        }
        let file = self.path.display();
        let listed = self.listed(&candidates);
        Err(fault_at(&file, format!("it is not clear which of {listed} is {role}. Name one, as {file}:NAME")))
    }

    /// Takes the array that is most likely the matrix, which must be square.
    pub fn take_matrix(&mut self) -> Result<Found> {
        let position = self.choose(
            "the matrix",
            &[
                &|item| item.name == binary::FIRST_MATRIX,
                &|item| item.is_suitesparse_matrix(),
                &|item| item.label == "A" && item.may_be_matrix(),
                &|item| item.may_be_matrix(),
                &|item| item.label == "A",
            ],
        )?;
        let item = &self.items[position];
        self.matrix = Chosen { position, group: item.group.clone(), label: item.label.clone() };
        let found = self.take(position)?;
        let Array { rows, columns, format, .. } = found.array;
        if rows != columns || rows == 0 {
            let advice = if format == Format::Columns { "; triplets need three columns" } else { "" };
            let fault =
                format!("the matrix is {rows} by {columns}, and only a square one with some rows can be solved");
            return Err(found.fault(fault + advice));
        }
        Ok(found)
    }

    /// The right-hand side that belongs to the matrix taken from this file, which has `len` rows.
    pub fn take_own_rhs(&mut self, len: usize) -> Result<Option<Found>> {
        let mut candidates = self.positions(Item::is_petsc_vector);
        // PETSc's own programs save the right-hand side after the matrix.
        candidates.sort_by_key(|&position| position < self.matrix.position);
        let is_on_both_sides = candidates.first().zip(candidates.last()).is_some_and(|(first, last)| last < first);
        if candidates.is_empty() {
            candidates = self.positions(|item| item.is_rhs_of(&self.matrix));
        }
        let file = self.path.display();
        let Some(&position) = candidates.first() else {
            let unused = self.positions(|item| item.is_vector(len));
            if !unused.is_empty() {
                let listed = self.listed(&unused);
                self.warnings.push(format!("{file} also holds {listed}. To solve for one, give --rhs {file}:NAME."));
            }
            return Ok(None);
        };
        if is_on_both_sides {
            self.warnings.push(format!(
                "{file} has vectors before and after the matrix, and the first one after it is the right-hand side. \
                 For another, give --rhs {file}:NAME."
            ));
        }
        self.take(position).map(Some)
    }

    /// The right-hand side, from a file that was given as one.
    pub fn take_rhs(&mut self, len: usize) -> Result<Found> {
        let position = self.choose(
            "the right-hand side",
            &[&|item| item.name == binary::FIRST_VECTOR, &|item| item.has_label(&RHS_LABELS), &|item| {
                item.may_be_vector(len)
            }],
        )?;
        self.take(position)
    }

    pub fn take_coordinates(&mut self) -> Result<Found> {
        let position = self
            .choose("the coordinates", &[&|item| item.has_label(&COORDINATE_LABELS), &|item| item.may_be_points()])?;
        self.take(position)
    }
}
