/* ddschur: a hybrid direct/iterative preconditioner for PETSc. docs/c-api.md describes these functions. */
#ifndef DDSCHUR_H
#define DDSCHUR_H

#include <petscksp.h>

#define PCDDSCHUR        "ddschur"
#define KSPDDSCHUR       "ddschur"
#define MATSOLVERDDSCHUR "ddschur"

#ifdef __cplusplus
extern "C" {
#endif

/* For applications that link the library instead of loading it. Call it after PetscInitialize(). */
PetscErrorCode PCDDSchurRegister(void);

/* Puts the preconditioner behind an existing PCSHELL. The shell's context stays the application's. */
PetscErrorCode PCShellSetDDSchur(PC pc);

/* This rank's n subdomains: the global indices of each, interface included, in the order of its unassembled
   sequential matrix. neumann may be NULL. The call takes its own references. */
PetscErrorCode PCDDSchurSetSubdomains(PC pc, PetscInt n, const IS indices[], const Mat neumann[]);

/* For method composite_grid: for each of this rank's subdomains, a sequential matrix that interpolates from the
   subdomain's own mesh to all the unknowns. The call takes its own references. */
PetscErrorCode PCDDSchurSetMeshSpaces(PC pc, PetscInt n, const Mat interpolation[]);

/* For edge elements: the matrix that takes a nodal potential to the unknowns of its gradient, with the rows of the
   system's matrix. Without it the gradients are found from that matrix. The call takes its own reference. */
PetscErrorCode PCDDSchurSetDiscreteGradient(PC pc, Mat gradient);

/* The report on the set-up and the last solve, as JSON, on every rank. The text is ddschur's, and lasts until the next
   call. The KSP may be of any type, if its PC is ddschur. */
PetscErrorCode KSPDDSchurGetReport(KSP ksp, const char *json[]);

/* For a factor of the package MATSOLVERDDSCHUR: det A = sign exp(log_modulus), on every rank. In complex arithmetic the
   sign is a number of modulus one. A matrix that is found singular gives -infinity and 0. Either address may be NULL. */
PetscErrorCode MatDDSchurGetLogDeterminant(Mat factor, PetscReal *log_modulus, PetscScalar *sign);

/* Sets -pc_ddschur_<name> from its text, as that option's own setter below does. An unknown name is an error. */
PetscErrorCode PCDDSchurSetOption(PC pc, const char name[], const char value[]);

/* One setter for each option, with the same value on every rank. A choice is a string, spelled as in the options
   database. "auto", NULL and PETSC_DECIDE give the choice back. On a PC of another type they do nothing. */

/* -pc_ddschur_method: schur, feti, fetidp, overlap, composite_grid */
PetscErrorCode PCDDSchurSetMethod(PC pc, const char choice[]);

/* -pc_ddschur_subdomains */
PetscErrorCode PCDDSchurSetSubdomainCount(PC pc, PetscInt value);

/* -pc_ddschur_subdomain_size */
PetscErrorCode PCDDSchurSetSubdomainSize(PC pc, PetscInt value);

/* -pc_ddschur_partitioner: metis, voronoi, dissection */
PetscErrorCode PCDDSchurSetPartitioner(PC pc, const char choice[]);

/* -pc_ddschur_local: subdomain, edge, vertex_edge, neumann, vertex_space, neumann_dirichlet, tangential, probing, none,
   face */
PetscErrorCode PCDDSchurSetLocal(PC pc, const char choice[]);

/* -pc_ddschur_coarse: none, subdomain, vertex, spectral, wirebasket, aggregation */
PetscErrorCode PCDDSchurSetCoarse(PC pc, const char choice[]);

/* -pc_ddschur_coarse_correction: additive, deflated, balanced */
PetscErrorCode PCDDSchurSetCoarseCorrection(PC pc, const char choice[]);

/* -pc_ddschur_coarse_limit */
PetscErrorCode PCDDSchurSetCoarseLimit(PC pc, PetscInt value);

/* -pc_ddschur_precision: double, single */
PetscErrorCode PCDDSchurSetPrecision(PC pc, const char choice[]);

/* -pc_ddschur_compression: 0 to 1 */
PetscErrorCode PCDDSchurSetCompression(PC pc, PetscReal value);

/* -pc_ddschur_drop_tol */
PetscErrorCode PCDDSchurSetDropTol(PC pc, PetscReal value);

/* -pc_ddschur_keep */
PetscErrorCode PCDDSchurSetKeep(PC pc, PetscReal value);

/* -pc_ddschur_schur: exact, ilut, ic0, ict, ainv */
PetscErrorCode PCDDSchurSetSchur(PC pc, const char choice[]);

/* -pc_ddschur_factor_tol */
PetscErrorCode PCDDSchurSetFactorTol(PC pc, PetscReal value);

/* -pc_ddschur_schur_tol */
PetscErrorCode PCDDSchurSetSchurTol(PC pc, PetscReal value);

/* -pc_ddschur_fill */
PetscErrorCode PCDDSchurSetFill(PC pc, PetscInt value);

/* -pc_ddschur_interior: native, mumps */
PetscErrorCode PCDDSchurSetInterior(PC pc, const char choice[]);

/* -pc_ddschur_root: native, mumps */
PetscErrorCode PCDDSchurSetRoot(PC pc, const char choice[]);

/* -pc_ddschur_weights: multiplicity, diagonal */
PetscErrorCode PCDDSchurSetWeights(PC pc, const char choice[]);

/* -pc_ddschur_output: sum, weighted */
PetscErrorCode PCDDSchurSetOutput(PC pc, const char choice[]);

/* -pc_ddschur_overlap */
PetscErrorCode PCDDSchurSetOverlap(PC pc, PetscInt value);

/* -pc_ddschur_interface_overlap */
PetscErrorCode PCDDSchurSetInterfaceOverlap(PC pc, PetscInt value);

/* -pc_ddschur_potentials: none, nodal */
PetscErrorCode PCDDSchurSetPotentials(PC pc, const char choice[]);

/* -pc_ddschur_interpolation: operator, linear */
PetscErrorCode PCDDSchurSetInterpolation(PC pc, const char choice[]);

/* -pc_ddschur_spectral: geneo, relaxed */
PetscErrorCode PCDDSchurSetSpectral(PC pc, const char choice[]);

/* -pc_ddschur_spectral_threshold */
PetscErrorCode PCDDSchurSetSpectralThreshold(PC pc, PetscReal value);

/* -pc_ddschur_spectral_max */
PetscErrorCode PCDDSchurSetSpectralMax(PC pc, PetscInt value);

/* -pc_ddschur_probing: colouring, red_black, vertical_horizontal */
PetscErrorCode PCDDSchurSetProbing(PC pc, const char choice[]);

/* -pc_ddschur_probing_band */
PetscErrorCode PCDDSchurSetProbingBand(PC pc, PetscInt value);

/* -pc_ddschur_probing_form: definite, average */
PetscErrorCode PCDDSchurSetProbingForm(PC pc, const char choice[]);

/* -pc_ddschur_dual: dirichlet, lumped */
PetscErrorCode PCDDSchurSetDual(PC pc, const char choice[]);

/* -pc_ddschur_constraints: corners, edges, faces */
PetscErrorCode PCDDSchurSetConstraints(PC pc, const char choice[]);

/* -pc_ddschur_schwarz: as, ras, ash, rasho */
PetscErrorCode PCDDSchurSetSchwarz(PC pc, const char choice[]);

/* -pc_ddschur_degree */
PetscErrorCode PCDDSchurSetDegree(PC pc, PetscInt value);

/* -pc_ddschur_version */
PetscErrorCode PCDDSchurSetVersion(PC pc, PetscInt value);

/* -pc_ddschur_local_solve: exact, inexact */
PetscErrorCode PCDDSchurSetLocalSolve(PC pc, const char choice[]);

/* -pc_ddschur_preonly: solve, apply */
PetscErrorCode PCDDSchurSetPreonly(PC pc, const char choice[]);

/* -pc_ddschur_check: refine, fail, none */
PetscErrorCode PCDDSchurSetCheck(PC pc, const char choice[]);

/* -pc_ddschur_solves */
PetscErrorCode PCDDSchurSetSolves(PC pc, PetscInt value);

/* -pc_ddschur_max_memory */
PetscErrorCode PCDDSchurSetMaxMemory(PC pc, PetscReal value);

/* -pc_ddschur_threads */
PetscErrorCode PCDDSchurSetThreads(PC pc, PetscInt value);

/* -pc_ddschur_report */
PetscErrorCode PCDDSchurSetReport(PC pc, const char file[]);

#ifdef __cplusplus
}
#endif

#endif
