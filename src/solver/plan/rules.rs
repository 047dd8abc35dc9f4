//! The combinations that cannot work, each refused with its reason and a way out.

use crate::error::{Result, refuse};
use crate::kernels::Kind;
use crate::petsc::mumps;
use crate::settings::{
    Coarse, Interior, Local, Method, Partitioner, Plan, Potentials, Root, Schur, Settings, Spectral,
};
use crate::solver::options::Options;
use crate::solver::survey::Survey;

/// The options that choose a part of a method. None of them may pass unheeded. A parameter of a part that is not in use
/// may, as everywhere in PETSc.
const CHOICES_OF_PART: [&str; 6] = ["local", "coarse", "schur", "drop_tol", "keep", "precision"];
/// The values of those options that describe a method without the part, too.
const TRUE_OF_ANY_METHOD: [&str; 2] = ["exact", "double"];

/// Refuses a plan that cannot work. Every rank comes to the same verdict.
pub fn check(options: &Options, plan: &Plan, survey: &Survey) -> Result<()> {
    let settings = &options.settings;
    check_subdomains(settings, plan, survey)?;
    if settings.root == Some(Root::Mumps) || plan.interior == Interior::Mumps {
        mumps::require()?;
    }
    check_partitioner(settings, plan)?;
    check_options_apply(options, plan)?;
    check_method(plan, survey.kind)?;
    check_schur_complements(plan, survey.kind)?;
    check_interior(plan)
}

/// Refuses subdomains that are fixed twice, or given to the direct solver.
fn check_subdomains(settings: &Settings, plan: &Plan, survey: &Survey) -> Result<()> {
    if settings.subdomains.is_some() && settings.subdomain_size.is_some() {
        refuse!("-pc_ddschur_subdomains and -pc_ddschur_subdomain_size both fix the subdomains. Give only one.");
    }
    if plan.method == Method::Direct && (plan.subdomains > 1 || survey.has_given_subdomains) {
        refuse!("method direct has no subdomains. Give none, or use -pc_ddschur_method schur.");
    }
    Ok(())
}

/// Refuses a number of subdomains that the partitioner cannot meet.
fn check_partitioner(settings: &Settings, plan: &Plan) -> Result<()> {
    if settings.subdomains.is_some() && plan.partitioner != Partitioner::Metis {
        let name = if plan.partitioner == Partitioner::Voronoi { "Voronoi" } else { "dissection" };
        refuse!(
            "the {name} partitioner cannot give an exact number of subdomains. Use -pc_ddschur_subdomain_size, or METIS."
        );
    }
    Ok(())
}

/// Refuses a choice of a part that the method does not have.
fn check_options_apply(options: &Options, plan: &Plan) -> Result<()> {
    let settings = &options.settings;
    let method = plan.method;
    for name in CHOICES_OF_PART {
        let Some(value) = settings.get(name) else { continue };
        let is_true_anyway = value.as_str().is_some_and(|text| TRUE_OF_ANY_METHOD.contains(&text));
        if !plan.uses(name) && !is_true_anyway {
            refuse!(
                "-pc_ddschur_{name} does not apply to method {method}. Leave it out, or use -pc_ddschur_method schur."
            );
        }
    }
    if settings.interface_overlap.is_some_and(|layers| layers > 0) && !plan.uses("interface_overlap") {
        refuse!(
            "-pc_ddschur_interface_overlap does not apply here. It needs method schur, with blocks such as local face."
        );
    }
    if options.asks_for_compression() && !plan.uses("compression") {
        refuse!(
            "-pc_ddschur_compression applies only to method direct. Leave it out, or the options that ask for subdomains."
        );
    }
    if settings.potentials == Some(Potentials::Nodal) && !plan.uses("potentials") {
        refuse!(
            "-pc_ddschur_potentials does not apply to method {method}. Leave it out, or use -pc_ddschur_method schur."
        );
    }
    Ok(())
}

/// Refuses a method that does not go with the coarse space or with the matrix.
fn check_method(plan: &Plan, kind: Kind) -> Result<()> {
    let Plan { method, coarse, .. } = *plan;
    let is_on_interface = matches!(coarse, Coarse::Vertex | Coarse::Spectral | Coarse::WireBasket);
    if method == Method::Overlap && is_on_interface {
        refuse!("coarse {coarse} lives on the interface, which method overlap does not have. Use coarse aggregation.");
    }
    if matches!(method, Method::Feti | Method::FetiDp) && kind != Kind::Definite {
        refuse!(
            "method {method} needs a symmetric positive definite matrix, and this one {}. Use -pc_ddschur_method schur.",
            why_not_definite(kind)
        );
    }
    Ok(())
}

/// Refuses a way to form the Sᵢ that does not go with the matrix, the blocks or the coarse space.
fn check_schur_complements(plan: &Plan, kind: Kind) -> Result<()> {
    let Plan { schur, local, .. } = *plan;
    if matches!(schur, Schur::Ic0 | Schur::Ict | Schur::Ainv) && kind != Kind::Definite {
        refuse!(
            "schur {schur} needs a symmetric positive definite matrix, and this one {}. Use -pc_ddschur_schur ilut.",
            why_not_definite(kind)
        );
    }
    if schur != Schur::Exact && matches!(local, Local::Tangential | Local::Probing | Local::None) {
        refuse!(
            "local {local} forms no Schur complement for schur {schur} to approximate. Use -pc_ddschur_local subdomain."
        );
    }
    let has_geneo = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo;
    if has_geneo && (kind != Kind::Definite || schur != Schur::Exact) {
        refuse!(
            "GenEO needs a symmetric positive definite matrix and exact Schur complements. Use -pc_ddschur_spectral relaxed."
        );
    }
    Ok(())
}

/// Refuses MUMPS for the interiors where it cannot have them.
fn check_interior(plan: &Plan) -> Result<()> {
    if plan.interior == Interior::Mumps && plan.method == Method::Direct {
        refuse!("-pc_ddschur_interior does not apply to method direct. Leave it out, or use -pc_ddschur_subdomains 1.");
    }
    if plan.interior == Interior::Mumps && plan.threads > 1 {
        refuse!("MUMPS cannot be called from several threads. Use -pc_ddschur_interior native, or one thread.");
    }
    Ok(())
}

fn why_not_definite(kind: Kind) -> &'static str {
    if kind == Kind::General { "is not symmetric" } else { "is indefinite" }
}
