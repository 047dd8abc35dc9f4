//! Eliminating the interiors of all subdomains, which every non-overlapping method begins with.

use super::{Figures, Input, memory};
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::interface::{Interface, Substructure};
use crate::interior::{Eliminated, Kept, Recipe, SchurSink, Symbolic, Trouble};
use crate::kernels::sparse::Fronts;
use crate::kernels::{Kind, Lists, Scaling, Workers, ZERO};
use crate::petsc::{Layout, Phase};
use crate::settings::{Interior, Schur};
use crate::site::Fallback;

/// Rounds of moving unknowns to the interface. One is usual, and a second follows when the new order fails anew.
const ROUNDS: usize = 20;

/// This rank's subdomains, with the work on their patterns that later set-ups reuse.
pub struct Parts {
    pub ids: Layout,
    /// With their matrices during a set-up, and empty between set-ups.
    pub subdomains: Vec<Subdomain>,
    /// For each subdomain, the global rows moved to the interface.
    promoted: Vec<Vec<usize>>,
    /// Each analysis, with a digest of the pattern that it is for.
    symbolic: Vec<Symbolic>,
    digests: Vec<u64>,
}

impl Parts {
    pub fn new(ids: Layout) -> Self {
        Self {
            promoted: vec![Vec::new(); ids.own().len()],
            ids,
            subdomains: Vec::new(),
            symbolic: Vec::new(),
            digests: Vec::new(),
        }
    }

    fn promote(&mut self, rows: &[Vec<usize>]) {
        self.subdomains
            .iter_mut()
            .zip(self.ids.own())
            .zip(rows)
            .for_each(|((subdomain, id), rows)| subdomain.promote(id, rows));
    }

    /// Moves interior rows to the interface, in this set-up and in later ones.
    fn move_to_interface(&mut self, rows: Vec<Vec<usize>>) {
        self.promote(&rows);
        for (all, new) in self.promoted.iter_mut().zip(rows) {
            all.extend(new);
            all.sort_unstable();
        }
    }

    /// Takes the subdomains of a new matrix.
    pub fn fill(&mut self, subdomains: Vec<Subdomain>) {
        self.subdomains = subdomains;
        self.promote(&self.promoted.clone());
    }

    /// Analyses the patterns that have changed.
    fn analyze(&mut self, forms_schur: bool, workers: &Workers) {
        let mut old = std::mem::take(&mut self.symbolic).into_iter().zip(std::mem::take(&mut self.digests));
        let work = self.subdomains.iter().map(|subdomain| (subdomain, old.next()));
        let analyze = |(): &mut (), (subdomain, old): (&Subdomain, Option<(Symbolic, u64)>)| {
            let pattern = &subdomain.matrix.pattern;
            let digest =
                crate::kernels::lists::digest((pattern.offsets(), pattern.items(), subdomain.interior, forms_schur));
            old.filter(|old| old.1 == digest).unwrap_or_else(|| (Symbolic::new(subdomain, forms_schur), digest))
        };
        (self.symbolic, self.digests) = workers.map_with(work, || (), analyze).into_iter().unzip();
    }
}

/// Parts that wait for the local Schur complements.
pub trait Waiting {
    fn sinks(&self) -> Vec<&dyn SchurSink>;
}

/// The interior rows that are zero in all the interior's columns, as that of a pressure whose velocities all lie on the
/// interface. Finding them by factoring would cost a whole round.
fn rows_without_pivot(subdomain: &Subdomain) -> Vec<usize> {
    let mut rows = Vec::new();
    for k in 0..subdomain.interior {
        let mut nonzero = subdomain.matrix.row(k).filter(|&(_, value)| value != ZERO).peekable();
        if nonzero.peek().is_some() && nonzero.all(|(j, _)| j >= subdomain.interior) {
            rows.push(subdomain.rows[k]);
        }
    }
    rows
}

/// Eliminates the interiors, feeding the parts that `prepare` makes. Collective.
pub fn eliminate<W: Waiting>(
    input: &mut Input,
    prepare: impl Fn(&Input, &Interface) -> Result<W>,
) -> Result<(Substructure, W, Figures)> {
    let (site, comm) = (input.site, input.site.comm);
    if input.system.kind != Kind::Definite {
        input.parts.move_to_interface(input.parts.subdomains.iter().map(rows_without_pivot).collect());
    }
    for _ in 0..ROUNDS {
        let (interface, waiting) = site.clock.time(Phase::Split, || {
            let interface = Interface::new(site, input.system, &input.parts.ids, &input.parts.subdomains)?;
            prepare(input, &interface).map(|waiting| (interface, waiting))
        })?;
        let (sinks, plan, parts) = (waiting.sinks(), &*input.plan, &mut *input.parts);
        let estimated_bytes = site.clock.time(Phase::Analyze, || {
            comm.together(|| {
                parts.analyze(!sinks.is_empty() && plan.schur == Schur::Exact, &site.workers);
                memory::require(plan, interface.kind, input.system.modes.len(), &parts.subdomains, &parts.symbolic)
            })
        })?;

        let (rows, scaling) = (&interface.rows, &input.system.scaling);
        let (numbering, all) = (
            &rows.numbering,
            Scaling { rows: rows.extended(&scaling.rows, 1)?, columns: rows.extended(&scaling.columns, 1)? },
        );
        let recipe = Recipe {
            kind: interface.kind,
            block_size: interface.block_size,
            plan,
            sinks: &sinks,
            fallbacks: &site.fallbacks,
        };
        let (subdomains, symbolic) = (&parts.subdomains, &parts.symbolic);
        let one = |fronts: &mut Fronts<_>, i: usize, mumps| {
            let scaling = all.select(subdomains[i].rows.iter().map(|&row| numbering.local(row)));
            recipe.eliminate((i, &subdomains[i], &scaling, &symbolic[i]), mumps, fronts)
        };
        let (mut eliminated, mut stuck, mut kept) = (Vec::new(), vec![Vec::new(); subdomains.len()], Kept::default());
        site.clock.time(Phase::Factor, || {
            comm.together(|| {
                let results: Vec<_> = match plan.interior {
                    Interior::Native => {
                        site.workers.map_with(0..subdomains.len(), Fronts::default, |fronts, i| one(fronts, i, None))
                    }
                    Interior::Mumps => {
                        (0..subdomains.len()).map(|i| one(&mut Fronts::default(), i, Some(site.parent))).collect()
                    }
                };
                for (result, stuck) in results.into_iter().zip(&mut stuck) {
                    match result {
                        Ok((part, entries)) => {
                            eliminated.push(part);
                            kept.add(entries);
                        }
                        Err(Trouble::Stuck(rows)) => *stuck = crate::kernels::lists::sorted_set(rows),
                        Err(Trouble::Failed(error)) => return Err(error),
                    }
                }
                Ok(())
            })
        })?;
        if comm.any(eliminated.len() < subdomains.len())? {
            parts.move_to_interface(stuck);
            continue;
        }
        if parts.promoted.iter().any(|rows| !rows.is_empty()) {
            site.fallbacks.note(Fallback::MovedToInterface);
        }
        let mut factors = subdomains.iter().zip(&eliminated);
        let null_pivot = factors.find_map(|(subdomain, part)| Some(subdomain.rows[part.null_pivot()?]));
        if null_pivot.is_some() {
            site.fallbacks.note(Fallback::NullPivot);
        }

        let interiors: Lists<usize> =
            subdomains.iter().map(|subdomain| subdomain.rows[..subdomain.interior].iter().copied()).collect();
        let figures = Figures {
            interface_size: interface.owned(),
            incomplete: kept,
            null_pivot,
            estimated_bytes,
            interior_bytes: eliminated.iter().map(Eliminated::bytes).sum(),
            iteration_bytes: eliminated.iter().map(Eliminated::product_bytes).sum(),
            ..Figures::default()
        };
        let mut interface = interface;
        if interface.kind == Kind::Definite && comm.any(eliminated.iter().any(Eliminated::is_indefinite))? {
            site.fallbacks.note(Fallback::Indefinite);
            interface.kind = Kind::Indefinite;
        }
        drop(sinks);
        return Ok((Substructure::new(site, interface, eliminated, &interiors, plan.weights)?, waiting, figures));
    }
    Err(Error::numerical(
        "the interiors stay singular however many unknowns are moved to the interface. Check that the matrix is not singular.",
    ))
}
