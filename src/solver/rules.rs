//! The combinations that cannot work, each refused with its reason and a way out.

use super::Options;
use super::survey::Survey;
use crate::error::{Result, refuse};
use crate::kernels::Kind;
use crate::petsc::mumps;
use crate::settings::{Coarse, Interior, Local, Method, Partitioner, Plan, Potentials, Root, Schur, Spectral};

/// Every rank comes to the same verdict.
pub fn check(options: &Options, plan: &Plan, survey: &Survey) -> Result<()> {
    let (settings, method, is_definite) = (&options.settings, plan.method, survey.kind == Kind::Definite);
    let not_definite = if survey.kind == Kind::General { "is not symmetric" } else { "is indefinite" };
    if settings.subdomains.is_some() && settings.subdomain_size.is_some() {
        refuse!("-pc_ddschur_subdomains and -pc_ddschur_subdomain_size both fix the subdomains. Give only one.");
    }
    if method == Method::Direct && (plan.subdomains > 1 || survey.has_given_subdomains) {
        refuse!("method direct has no subdomains. Give none, or use -pc_ddschur_method schur.");
    }
    if settings.root == Some(Root::Mumps) || plan.interior == Interior::Mumps {
        mumps::require()?;
    }
    if settings.subdomains.is_some() && plan.partitioner != Partitioner::Metis {
        refuse!(
            "the {} partitioner cannot give an exact number of subdomains. Use -pc_ddschur_subdomain_size, or METIS.",
            if plan.partitioner == Partitioner::Voronoi { "Voronoi" } else { "dissection" }
        );
    }
    // A choice of part must not pass unheeded. A parameter of a part that is not in use may, as everywhere in PETSc.
    let is_idle = |name: &&str| {
        !plan.uses(name)
            && settings.get(name).is_some_and(|value| !["exact", "double"].contains(&value.as_str().unwrap_or("")))
    };
    if let Some(name) = ["local", "coarse", "schur", "drop_tol", "keep", "precision"].into_iter().find(is_idle) {
        refuse!("-pc_ddschur_{name} does not apply to method {method}. Leave it out, or use -pc_ddschur_method schur.");
    }
    if settings.interface_overlap.is_some_and(|layers| layers > 0) && !plan.uses("interface_overlap") {
        refuse!(
            "-pc_ddschur_interface_overlap does not apply here. It needs method schur, with blocks such as local face."
        );
    }
    if settings.potentials == Some(Potentials::Nodal) && !plan.uses("potentials") {
        refuse!(
            "-pc_ddschur_potentials does not apply to method {method}. Leave it out, or use -pc_ddschur_method schur."
        );
    }
    match (method, plan.coarse) {
        (Method::Overlap, coarse @ (Coarse::Vertex | Coarse::Spectral | Coarse::WireBasket)) => {
            refuse!(
                "coarse {coarse} lives on the interface, which method overlap does not have. Use coarse aggregation."
            )
        }
        (Method::Feti | Method::FetiDp, _) if !is_definite => {
            refuse!(
                "method {method} needs a symmetric positive definite matrix, and this one {not_definite}. Use -pc_ddschur_method schur."
            )
        }
        _ => (),
    }
    if matches!(plan.schur, Schur::Ic0 | Schur::Ict | Schur::Ainv) && !is_definite {
        refuse!(
            "schur {} needs a symmetric positive definite matrix, and this one {not_definite}. Use -pc_ddschur_schur ilut.",
            plan.schur
        );
    }
    if plan.schur != Schur::Exact && matches!(plan.local, Local::Tangential | Local::Probing | Local::None) {
        refuse!(
            "local {} forms no Schur complement for schur {} to approximate. Use -pc_ddschur_local subdomain.",
            plan.local,
            plan.schur
        );
    }
    if plan.coarse == Coarse::Spectral
        && plan.spectral == Spectral::Geneo
        && (!is_definite || plan.schur != Schur::Exact)
    {
        refuse!(
            "GenEO needs a symmetric positive definite matrix and exact Schur complements. Use -pc_ddschur_spectral relaxed."
        );
    }
    if plan.interior == Interior::Mumps && method == Method::Direct {
        refuse!("-pc_ddschur_interior does not apply to method direct. Leave it out, or use -pc_ddschur_subdomains 1.");
    }
    if plan.interior == Interior::Mumps && plan.threads > 1 {
        refuse!("MUMPS cannot be called from several threads. Use -pc_ddschur_interior native, or one thread.");
    }
    Ok(())
}
