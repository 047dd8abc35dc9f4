//! Probing: a banded approximation of each face's block, read off a few products with Sᵢ (Giraud and Tuminaro 2006,
//! section 4.1.2). The band is a distance in the graph of the interface, so any mesh will do.

use super::Parameters;
use crate::decompose::Subdomain;
use crate::error::{Result, refuse};
use crate::interface::topology::{Classes, strengths};
use crate::interior::Eliminated;
use crate::kernels::lists::{count_common, sorted_set};
use crate::kernels::{Csr, Field, Kind, Lists, ONE, Scalar};
use crate::settings::{Probing, ProbingForm};

/// How far a definite form's diagonal exceeds the rest of its row, at least.
const MARGIN: f64 = 1e-6;

/// One subdomain's term.
pub fn operator(parameters: &Parameters, kind: Kind, subdomain: &Subdomain, eliminated: &Eliminated) -> Result<Csr> {
    let classes = Classes::new(subdomain);
    let band = band(&classes, &strengths(subdomain), parameters.probing_band);
    let groups = groups(&classes, parameters.probing)?;
    // Unknowns may share a probe unless some row of the band holds both.
    let colours =
        greedy_colours(band.len(), |u| band[u].iter().flat_map(|&v| &band[v as usize]).map(|&v| v as usize).collect());
    let keys: Vec<_> = (0..band.len()).map(|u| (groups[classes.class_of[u]], colours[u])).collect();
    let distinct = sorted_set(keys.iter().copied());
    let probe_of: Vec<usize> = keys.iter().map(|key| distinct.partition_point(|other| other < key)).collect();

    let mut probes = faer::Mat::zeros(band.len(), distinct.len());
    probe_of.iter().enumerate().for_each(|(u, &probe)| probes[(u, probe)] = ONE);
    let responses = eliminated.multiply_columns(probes.as_ref());
    let entry = |u: usize, v: usize| {
        let (own, mirror) = (responses[(u, probe_of[v])], responses[(v, probe_of[u])].conjugate());
        match parameters.probing_form {
            _ if !kind.is_hermitian() => own,
            ProbingForm::Average => (own + mirror).times(0.5),
            // The smaller of the two keeps the diagonal dominance of an M-matrix (Chan and Mathew 1992).
            ProbingForm::Definite if (own.modulus(), u) < (mirror.modulus(), v) => own,
            ProbingForm::Definite => mirror,
        }
    };
    let mut term = Csr::new(band.len());
    for (u, near) in band.iter().enumerate() {
        let others = near.iter().map(|&v| v as usize).filter(|&v| v != u).map(|v| (v, entry(u, v)));
        let mut diagonal = entry(u, u);
        if kind == Kind::Definite && parameters.probing_form == ProbingForm::Definite {
            let rest: f64 = others.clone().map(|(_, value)| value.modulus()).sum();
            diagonal = Scalar::from_real(diagonal.modulus().max(rest) + MARGIN * eliminated.diagonal[u]);
        }
        term.push_row(others.chain([(u, diagonal)]));
    }
    Ok(term)
}

/// For each unknown, those of its class within `width` steps, itself included.
fn band(classes: &Classes, graph: &Csr, width: usize) -> Lists<u32> {
    let around = |u: usize| {
        (0..width).fold(vec![u as u32], |near, _| {
            let next = near
                .iter()
                .flat_map(|&v| &graph.pattern[v as usize])
                .filter(|&&v| classes.class_of[v as usize] == classes.class_of[u]);
            sorted_set(next.chain(&near).copied())
        })
    };
    (0..graph.rows()).map(around).collect()
}

/// For each class, a number that it shares with those probed along with it.
fn groups(classes: &Classes, scheme: Probing) -> Result<Vec<usize>> {
    let all = &classes.all;
    // Classes of one subdomain interfere, so a proper colouring of the interface gives each its own probes here.
    let apart = (0..all.len()).collect();
    if scheme == Probing::Colouring {
        return Ok(apart);
    }
    let meet =
        |a: usize, b: usize| all[a].is_face() && all[b].is_face() && count_common(&all[a].border, &all[b].border) > 0;
    let directions = greedy_colours(all.len(), |a| (0..a).filter(|&b| meet(a, b)).collect());
    let faces = |direction: usize| (0..all.len()).filter(|&c| all[c].is_face() && directions[c] == direction).count();
    if directions.iter().any(|&direction| direction > 2 || faces(direction) > 2) {
        refuse!(
            "probing {scheme} needs box subdomains, whose faces come in parallel pairs. Use -pc_ddschur_probing colouring."
        );
    }
    Ok(match scheme {
        Probing::VerticalHorizontal => {
            (0..all.len()).map(|c| if all[c].is_face() { directions[c] } else { 3 + c }).collect()
        }
        // Of two parallel faces one is red and the other black.
        _ => apart,
    })
}

/// For each vertex in turn, the lowest colour that none of its `conflicts` has.
fn greedy_colours(count: usize, conflicts: impl Fn(usize) -> Vec<usize>) -> Vec<usize> {
    let mut colours: Vec<usize> = Vec::with_capacity(count);
    for u in 0..count {
        let taken = sorted_set(conflicts(u).into_iter().filter_map(|v| colours.get(v).copied()));
        colours.push(taken.iter().enumerate().position(|(colour, &used)| colour != used).unwrap_or(taken.len()));
    }
    colours
}
