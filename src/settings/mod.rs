//! The options: one table that gives their names, types, help, C setters and resolved form.

pub mod value;

use crate::error::{Result, refuse};
use value::{Value, choices};

choices! {
    /// The family of methods.
    Method { Schur "schur", Feti "feti", FetiDp "fetidp", Overlap "overlap", CompositeGrid "composite_grid", Direct "direct" }
    /// What divides a rank's nodes.
    Partitioner { Metis "metis", Voronoi "voronoi", Dissection "dissection" }
    /// The one-level preconditioner of the interface.
    Local {
        Subdomain "subdomain", Edge "edge", VertexEdge "vertex_edge", Neumann "neumann", VertexSpace "vertex_space",
        NeumannDirichlet "neumann_dirichlet", Tangential "tangential", Probing "probing", None "none", Face "face",
    }
    /// The coarse space.
    Coarse {
        None "none", Subdomain "subdomain", Vertex "vertex", Spectral "spectral", WireBasket "wirebasket",
        Aggregation "aggregation",
    }
    /// How the two levels combine.
    Correction { Additive "additive", Deflated "deflated", Balanced "balanced" }
    /// The precision of the stored blocks.
    Precision { Double "double", Single "single" }
    /// How the local Schur complements behind the preconditioner are formed.
    Schur { Exact "exact", Ilut "ilut", Ic0 "ic0", Ict "ict", Ainv "ainv" }
    /// What factors the interiors.
    Interior { Native "native", Mumps "mumps" }
    /// What factors the Schur complement that the parts of a direct solver leave.
    Root { Native "native", Mumps "mumps" }
    /// The partition of unity.
    Weights { Multiplicity "multiplicity", Diagonal "diagonal" }
    /// How the solutions of overlapping blocks are joined.
    Output { Sum "sum", Weighted "weighted" }
    /// How vertex values extend over the interface.
    Interpolation { Operator "operator", Linear "linear" }
    /// Where the vectors of the spectral coarse space come from.
    Spectral { Geneo "geneo", Relaxed "relaxed" }
    /// Whether the gradient fields of edge elements are solved for through their potentials.
    Potentials { None "none", Nodal "nodal" }
    /// Which faces share a probe.
    Probing { Colouring "colouring", RedBlack "red_black", VerticalHorizontal "vertical_horizontal" }
    /// How a probed block is made symmetric.
    ProbingForm { Definite "definite", Average "average" }
    /// The preconditioner of the multipliers.
    Dual { Dirichlet "dirichlet", Lumped "lumped" }
    /// What FETI-DP keeps continuous; each includes those before it.
    Constraints { Corners "corners", Edges "edges", Faces "faces" }
    /// The variant of overlapping Schwarz.
    Schwarz { As "as", Ras "ras", Ash "ash", Rasho "rasho" }
    /// How the subdomain problems of the overlapping methods are solved.
    LocalSolve { Exact "exact", Inexact "inexact" }
    /// What a KSP of type preonly gets.
    Preonly { Solve "solve", Apply "apply" }
    /// What follows when another Krylov method reports convergence to a wrong answer.
    Check { Refine "refine", Fail "fail", None "none" }
}

/// Passes the table of options to a macro: name, type, C setter, least and largest value, help.
macro_rules! with_options {
    ($then:ident) => {
        $then! {
            method: Method, PCDDSchurSetMethod, "The family of methods";
            subdomains: usize, PCDDSchurSetSubdomainCount, [1, 2e9], "Subdomains over all ranks";
            subdomain_size: usize, PCDDSchurSetSubdomainSize, [1, 2e9], "Unknowns per subdomain";
            partitioner: Partitioner, PCDDSchurSetPartitioner, "What divides the unknowns of a rank";
            local: Local, PCDDSchurSetLocal, "The one-level preconditioner of the interface";
            coarse: Coarse, PCDDSchurSetCoarse, "The coarse space";
            coarse_correction: Correction, PCDDSchurSetCoarseCorrection, "How the two levels combine";
            coarse_limit: usize, PCDDSchurSetCoarseLimit, [1, 2e9], "The largest coarse problem to factor; a larger one gets another level";
            precision: Precision, PCDDSchurSetPrecision, "The precision of the stored blocks";
            drop_tol: f64, PCDDSchurSetDropTol, [0, 1], "Drop s_ij from a block if |s_ij| <= tol (|s_ii| + |s_jj|)";
            keep: f64, PCDDSchurSetKeep, [1e-9, 1], "The largest fraction of a Schur complement's entries to keep";
            schur: Schur, PCDDSchurSetSchur, "How the preconditioner's Schur complements are formed";
            factor_tol: f64, PCDDSchurSetFactorTol, [0, 1], "The drop tolerance of an incomplete factor";
            schur_tol: f64, PCDDSchurSetSchurTol, [0, 1], "The drop tolerance of an incomplete Schur complement";
            fill: usize, PCDDSchurSetFill, [1, 2147483647], "The most entries in a row of an incomplete factor";
            interior: Interior, PCDDSchurSetInterior, "What factors the interiors";
            root: Root, PCDDSchurSetRoot, "What factors the last Schur complement of the direct method";
            compression: f64, PCDDSchurSetCompression, [0, 1], "The accuracy to which the direct method compresses its factors";
            weights: Weights, PCDDSchurSetWeights, "The partition of unity";
            output: Output, PCDDSchurSetOutput, "How the solutions of overlapping blocks are joined";
            overlap: usize, PCDDSchurSetOverlap, [0, 1000], "Layers of overlap";
            interface_overlap: usize, PCDDSchurSetInterfaceOverlap, [0, 1000], "Layers of interface unknowns added to each block";
            potentials: Potentials, PCDDSchurSetPotentials, "Whether the gradients of edge elements get a solver of their own";
            interpolation: Interpolation, PCDDSchurSetInterpolation, "How vertex values extend over the interface";
            spectral: Spectral, PCDDSchurSetSpectral, "Where the spectral coarse vectors come from";
            spectral_threshold: f64, PCDDSchurSetSpectralThreshold, [1e-9, 1], "Keep the vectors with eigenvalues below this";
            spectral_max: usize, PCDDSchurSetSpectralMax, [1, 1000], "The most spectral vectors per subdomain";
            probing: Probing, PCDDSchurSetProbing, "Which faces share a probe";
            probing_band: usize, PCDDSchurSetProbingBand, [0, 100], "The half bandwidth of a probed block";
            probing_form: ProbingForm, PCDDSchurSetProbingForm, "How a probed block is made symmetric";
            dual: Dual, PCDDSchurSetDual, "The preconditioner of FETI and FETI-DP";
            constraints: Constraints, PCDDSchurSetConstraints, "What FETI-DP keeps continuous";
            schwarz: Schwarz, PCDDSchurSetSchwarz, "The variant of overlapping Schwarz";
            degree: usize, PCDDSchurSetDegree, [0, 100], "The degree of the polynomial that smooths aggregates";
            version: usize, PCDDSchurSetVersion, [1, 3], "The version of the composite-grid method";
            local_solve: LocalSolve, PCDDSchurSetLocalSolve, "How overlapping and composite-grid subdomains are solved";
            preonly: Preonly, PCDDSchurSetPreonly, "Whether -ksp_type preonly solves the system or applies the preconditioner once";
            check: Check, PCDDSchurSetCheck, "What follows when another Krylov method converges to a wrong answer";
            solves: usize, PCDDSchurSetSolves, [1, 2e9], "The solves to expect with each matrix";
            max_memory: f64, PCDDSchurSetMaxMemory, [1e-9, 1e12], "The megabytes that one rank may use";
            threads: usize, PCDDSchurSetThreads, [1, 1024], "Threads per rank";
            report: String, PCDDSchurSetReport, "A JSON file that rank 0 writes after each solve";
        }
    };
}
pub(crate) use with_options;

/// One line of `-help`.
pub struct Description {
    pub name: &'static str,
    pub setter: &'static str,
    pub help: String,
}

/// The least and the largest value of a numerical option.
#[derive(Clone, Copy)]
struct Limits {
    low: f64,
    high: f64,
}

impl Limits {
    fn allow(self, value: &impl Value) -> bool {
        value.json().as_f64().is_none_or(|number| self.low <= number && number <= self.high)
    }
}

/// The value of option `name` from its text. `None` is `auto`.
fn parse<T: Value>(name: &str, text: &str, limits: Option<Limits>) -> Result<Option<T>> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(None);
    }
    if let Some(value) = T::parse(text)
        && limits.is_none_or(|limits| limits.allow(&value))
    {
        return Ok(Some(value));
    }
    let mut expected = T::expected();
    if let Some(Limits { low, high }) = limits {
        expected += &format!(" from {low} to {high}");
    }
    refuse!("\"{text}\" is not a valid value of -pc_ddschur_{name}, which takes auto or {expected}.")
}

/// The limits in a row of the table, if it has any.
macro_rules! limits {
    () => {
        None
    };
    ($low:literal, $high:literal) => {
        Some(Limits { low: $low as f64, high: $high as f64 })
    };
}

/// Defines [`Settings`] and [`Plan`], each with one field for each row of the table. `$(...)*` repeats for every row.
macro_rules! define_settings {
    ($($name:ident: $type:ident, $setter:ident, $([$low:literal, $high:literal],)? $help:literal;)*) => {
        /// What the user has set. `None` is `auto`.
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Settings {
            $(pub $name: Option<$type>,)*
        }

        /// Every setting as resolved.
        #[derive(Clone, Debug)]
        pub struct Plan {
            $(pub $name: $type,)*
        }

        impl Settings {
            /// The lines of `-help`.
            pub fn descriptions() -> Vec<Description> {
                vec![$(Description {
                    name: stringify!($name),
                    setter: stringify!($setter),
                    help: format!("{} ({})", $help, <$type>::expected()),
                },)*]
            }

            /// Sets an option from its text.
            pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
                match name {
                    $(stringify!($name) => self.$name = parse(name, text, limits!($($low, $high)?))?,)*
                    _ => refuse!("there is no option -pc_ddschur_{name}."),
                }
                Ok(())
            }

            /// The value of an option, if it is set.
            pub fn get(&self, name: &str) -> Option<serde_json::Value> {
                match name {
                    $(stringify!($name) => self.$name.as_ref().map(Value::json),)*
                    _ => None,
                }
            }

            /// The settings, with `automatic` wherever the user has set nothing.
            pub fn over(&self, automatic: Plan) -> Plan {
                Plan { $($name: self.$name.clone().unwrap_or(automatic.$name),)* }
            }
        }

        impl Plan {
            /// The name and the value of every option, in the order of the table.
            pub fn entries(&self) -> Vec<(&'static str, serde_json::Value)> {
                vec![$((stringify!($name), self.$name.json()),)*]
            }
        }
    };
}
with_options!(define_settings);

/// The value of `fill` that means no limit.
pub const UNLIMITED: usize = i32::MAX as usize;

/// Compression to this accuracy loses no more than the rounding of 32 bits.
pub const WITHIN_ROUNDING: f64 = 1e-7;

impl Plan {
    /// Whether compression costs the factors digits that their precision would keep.
    pub fn is_compressed(&self) -> bool {
        self.compression > if self.precision == Precision::Single { WITHIN_ROUNDING } else { 0.0 }
    }

    /// Whether the method works on the subdomains' own matrices, rather than on their sum alone.
    pub fn needs_neumann_matrices(&self) -> bool {
        matches!(self.method, Method::Feti | Method::FetiDp)
            || (self.method == Method::Schur && matches!(self.local, Local::Neumann | Local::NeumannDirichlet))
    }

    /// Whether the local preconditioner is a sum of blocks on sets of interface unknowns.
    pub fn has_schwarz_blocks(&self) -> bool {
        !matches!(self.local, Local::Neumann | Local::NeumannDirichlet | Local::None)
    }

    /// Whether those are exact parts of S, on whole subdomains or faces, as `auto` makes them.
    pub fn has_exact_dense_blocks(&self) -> bool {
        matches!(self.local, Local::Subdomain | Local::Face) && self.schur == Schur::Exact
    }

    /// Whether an option has any effect under this plan.
    pub fn uses(&self, name: &str) -> bool {
        let is_schur = self.method == Method::Schur;
        let is_dual = matches!(self.method, Method::Feti | Method::FetiDp);
        let is_direct = self.method == Method::Direct;
        let has_coarse = matches!(self.method, Method::Schur | Method::Overlap);
        match name {
            "local" | "drop_tol" | "keep" | "schur" | "output" | "potentials" => is_schur,
            "interface_overlap" => is_schur && self.has_schwarz_blocks(),
            "interior" | "weights" => is_schur || is_dual,
            "precision" => is_schur || is_dual || is_direct,
            "root" | "compression" => is_direct,
            "partitioner" | "subdomain_size" => !is_direct,
            "coarse" => has_coarse,
            "coarse_correction" | "coarse_limit" => has_coarse && self.coarse != Coarse::None,
            "factor_tol" | "schur_tol" | "fill" => is_schur && self.schur != Schur::Exact,
            "overlap" => {
                self.method == Method::Overlap
                    || (is_schur && matches!(self.local, Local::VertexEdge | Local::VertexSpace))
            }
            "interpolation" => is_schur && self.coarse == Coarse::Vertex,
            "spectral" | "spectral_threshold" | "spectral_max" => is_schur && self.coarse == Coarse::Spectral,
            "probing" | "probing_band" | "probing_form" => is_schur && self.local == Local::Probing,
            "dual" => is_dual,
            "constraints" => self.method == Method::FetiDp,
            "schwarz" => self.method == Method::Overlap,
            "degree" => self.method == Method::Overlap && self.coarse == Coarse::Aggregation,
            "version" => self.method == Method::CompositeGrid,
            "local_solve" => !is_schur && !is_dual && !is_direct,
            "report" => !self.report.is_empty(),
            _ => true,
        }
    }
}
