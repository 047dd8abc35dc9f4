/* PETSc's macros as functions, so that Rust can call them. The bindings are generated from this file.
   The build defines each SHIM_HAS_ macro from what the headers declare, since a snapshot's version does not tell. */
#define _GNU_SOURCE 1 /* for fegetexcept() */
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petscdm.h>
#include <petscsf.h>
#include <fenv.h>
#include <signal.h>
#include <string.h>
#if defined(__SSE2__)
  #include <xmmintrin.h>
#endif

#if !defined(PETSC_SUCCESS) /* It is an enumerator since 3.19, and missing before. */
  #define PETSC_SUCCESS ((PetscErrorCode)0)
#endif
#if defined(SHIM_HAS_OPTIONS_POINTER)
typedef PetscOptionItems ShimOptions;
#else
typedef PetscOptionItems *ShimOptions;
#endif

/* PetscSF has fast code for its own integer type. */
MPI_Datatype shim_index_type(void)
{
  return MPIU_INT;
}

/* The mpi crate has no name for it. */
MPI_Op shim_replace(void)
{
  return MPI_REPLACE;
}

PetscErrorCode shim_free(void *memory)
{
  return PetscFree(memory);
}

/* On PETSC_COMM_SELF, because PETSc's default handler ends every rank but the first of a collective error. */
PetscErrorCode shim_error(int code, const char *message)
{
  PetscFunctionBegin; /* In a debug build PetscError() pops one frame, which must not be the caller's. */
  return PetscError(PETSC_COMM_SELF, 0, "ddschur", "libddschur", (PetscErrorCode)code, PETSC_ERROR_INITIAL, "%s", message);
}

PetscErrorCode shim_view_line(PetscViewer viewer, const char *line)
{
  return PetscViewerASCIIPrintf(viewer, "%s\n", line);
}

PetscErrorCode shim_event_begin(PetscLogEvent event)
{
  return PetscLogEventBegin(event, 0, 0, 0, 0);
}

PetscErrorCode shim_event_end(PetscLogEvent event)
{
  return PetscLogEventEnd(event, 0, 0, 0, 0);
}

PetscErrorCode shim_log_flops(double flops)
{
  return PetscLogFlops(flops);
}

/* This rank's flops, its messages and their bytes in both directions, and its collective calls, as PETSc has logged them. */
void shim_logged(double counts[4])
{
#if defined(PETSC_USE_LOG)
  counts[0] = petsc_TotalFlops;
  counts[1] = petsc_send_ct + petsc_isend_ct + petsc_recv_ct + petsc_irecv_ct;
  counts[2] = petsc_send_len + petsc_isend_len + petsc_recv_len + petsc_irecv_len;
  counts[3] = petsc_allreduce_ct + petsc_gather_ct + petsc_scatter_ct;
#else
  for (int k = 0; k < 4; k++) counts[k] = 0;
#endif
}

/* In C, PETSc counts MPI's calls by macros of the same names. The mpi crate's calls are counted by these functions. */
#if !defined(PETSC_USE_LOG)
  #define SHIM_COUNT(counter, amount) ((void)(amount), PETSC_SUCCESS)
#elif defined(SHIM_HAS_THREAD_COUNTERS)
  #define SHIM_COUNT(counter, amount) PetscAddLogDouble(&counter, &counter##_th, amount)
#else
  #define SHIM_COUNT(counter, amount) (counter += amount, PETSC_SUCCESS)
#endif

PetscErrorCode shim_log_send(double bytes)
{
  return SHIM_COUNT(petsc_isend_ct, 1) || SHIM_COUNT(petsc_isend_len, bytes);
}

PetscErrorCode shim_log_receive(double bytes)
{
  return SHIM_COUNT(petsc_irecv_ct, 1) || SHIM_COUNT(petsc_irecv_len, bytes);
}

/* PETSc counts a broadcast as a reduction too. */
PetscErrorCode shim_log_reduction(void)
{
  return SHIM_COUNT(petsc_allreduce_ct, 1);
}

PetscErrorCode shim_log_gather(void)
{
  return SHIM_COUNT(petsc_gather_ct, 1);
}

PetscErrorCode shim_options_heading(ShimOptions PetscOptionsObject, const char *heading)
{
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, heading);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode shim_options_text(ShimOptions PetscOptionsObject, const char *name, const char *help, const char *setter, const char *current, char *value, size_t room, PetscBool *given)
{
  PetscFunctionBegin;
  PetscCall(PetscOptionsString(name, help, setter, current, value, room, given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Opens the options of an object whose type has no hook for them. */
PetscErrorCode shim_with_options(PC pc, PetscErrorCode (*read)(PC, ShimOptions))
{
  PetscFunctionBegin;
  PetscObjectOptionsBegin((PetscObject)pc);
  PetscCall(read(pc, PetscOptionsObject));
  PetscOptionsEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode shim_set_multiply(Mat shell, PetscErrorCode (*multiply)(Mat, Vec, Vec))
{
  return MatShellSetOperation(shell, MATOP_MULT, (void (*)(void))multiply);
}

PetscErrorCode shim_log_residual(KSP ksp, PetscReal norm)
{
  return KSPLogResidualHistory(ksp, norm);
}

PetscErrorCode shim_state(Mat matrix, PetscObjectId *id, PetscObjectState *state)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectGetId((PetscObject)matrix, id));
  PetscCall(PetscObjectStateGet((PetscObject)matrix, state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode shim_set_failed_reason(PC pc, PCFailedReason reason)
{
  pc->failedreason     = reason;
  pc->failedreasonrank = reason;
  return PETSC_SUCCESS;
}

/* Whether the running PETSc has the release or the snapshot, and the numbers, of these headers. A plugin is loaded
   before PetscInitialize() ends, so this makes no object. */
PetscErrorCode shim_is_same_petsc(PetscBool *same)
{
  PetscInt      major[2] = {0}, minor[2] = {0}, release[2] = {0}; /* room for wider integers than ours */
  PetscDataType scalar;
  PetscBool     found[4] = {PETSC_FALSE};
  size_t        index_size;
  char          version[256];

  PetscFunctionBegin;
  *same = PETSC_FALSE;
  if (PETSC_COMM_WORLD == MPI_COMM_NULL) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscGetVersionNumber(major, minor, NULL, release));
  if (major[0] != PETSC_VERSION_MAJOR || minor[0] != PETSC_VERSION_MINOR) PetscFunctionReturn(PETSC_SUCCESS);
  if (release[0] != PETSC_VERSION_RELEASE) PetscFunctionReturn(PETSC_SUCCESS);
  /* Layouts change between snapshots that have one number. */
  PetscCall(PetscGetVersion(version, sizeof(version)));
  if (!PETSC_VERSION_RELEASE && !strstr(version, PETSC_VERSION_GIT)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscDataTypeGetSize(PETSC_INT, &index_size));
  PetscCall(PetscDataTypeFromString("scalar", &scalar, found));
  if (index_size == sizeof(PetscInt) && found[0] && scalar == PETSC_SCALAR) *same = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode shim_refine_if_needed(KSP ksp)
{
#if defined(SHIM_HAS_ORTHOGONALIZATION)
  return KSPOrthogonalizationSetCGSRefinementType(ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED);
#else
  return KSPGMRESSetCGSRefinementType(ksp, KSP_GMRES_CGS_REFINE_IFNEEDED);
#endif
}

/* Whether a PC is laid out as these headers say, which configuration options can change within a release. */
PetscErrorCode shim_is_same_layout(PC pc, PetscBool *same)
{
  PetscBool before, seen;

  PetscFunctionBegin;
  PetscCall(PCGetReusePreconditioner(pc, &before));
  PetscCall(PCSetReusePreconditioner(pc, PETSC_TRUE));
  seen = pc->reusepreconditioner;
  PetscCall(PCSetReusePreconditioner(pc, PETSC_FALSE));
  *same = seen && !pc->reusepreconditioner ? PETSC_TRUE : PETSC_FALSE;
  PetscCall(PCSetReusePreconditioner(pc, before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The best parallel graph partitioner that this PETSc has, or NULL. */
const char *shim_partitioner(void)
{
#if defined(PETSC_HAVE_PARMETIS)
  return MATPARTITIONINGPARMETIS;
#elif defined(PETSC_HAVE_PTSCOTCH) && !defined(PETSC_USE_64BIT_INDICES) /* It fails in Debian's 64-bit build. */
  /* Scotch 7 starts a thread for each core in every rank, and they spin: 30 times slower, and not repeatable. */
  setenv("SCOTCH_PTHREAD_NUMBER", "1", 0);
  return MATPARTITIONINGPTSCOTCH;
#else
  return NULL;
#endif
}

typedef struct {
  fenv_t           environment;
  struct sigaction handler;
  PetscBool        is_petsc_told;
} ShimTraps;

/* PETSc turns the traps off around LAPACK and MUMPS, then on again if its own record says so. So it is told as well. */
ShimTraps shim_hold_traps(void)
{
  ShimTraps saved = {.is_petsc_told = PETSC_FALSE};
  fenv_t    ignored;

  fegetenv(&saved.environment);
#if defined(__GLIBC__)
  if (fegetexcept() > 0) {
    sigaction(SIGFPE, NULL, &saved.handler);
    if (!PetscFPTrapPush(PETSC_FP_TRAP_OFF)) saved.is_petsc_told = PETSC_TRUE;
  }
#endif
  feholdexcept(&ignored);
  return saved;
}

void shim_release_traps(const ShimTraps *saved)
{
  if (saved->is_petsc_told) {
    feclearexcept(FE_ALL_EXCEPT);
    if (!PetscFPTrapPop()) sigaction(SIGFPE, &saved->handler, NULL);
  }
  fesetenv(&saved->environment);
}

void shim_restore_environment(const fenv_t *environment)
{
  fesetenv(environment);
}

/* Makes subnormal numbers zero, on processors where they are slow. Returns the environment as it was. */
fenv_t shim_flush_subnormals(void)
{
  fenv_t environment;
  fegetenv(&environment);
#if defined(__SSE2__)
  _mm_setcsr(_mm_getcsr() | 0x8040); /* flush to zero, and denormals are zero */
#endif
  return environment;
}

typedef PetscErrorCode (*ShimSolve)(KSP);

/* A KSP carries the solve of its own type while another stands in for it. */
PetscErrorCode shim_keep_solve(KSP ksp, ShimSolve solve)
{
  return PetscObjectComposeFunction((PetscObject)ksp, "ddschur_solve_C", solve);
}

PetscErrorCode shim_kept_solve(KSP ksp, ShimSolve *solve)
{
  return PetscObjectQueryFunction((PetscObject)ksp, "ddschur_solve_C", solve);
}

/* Before 3.19 there is no KSPMatSolveTranspose(), and KSPMatSolve() leaves the flag as the last KSPSolve() set it. */
void shim_begin_matrix_solve(KSP ksp)
{
#if defined(SHIM_HAS_MAT_SOLVE_TRANSPOSE)
  (void)ksp;
#else
  ksp->transpose_solve = PETSC_FALSE;
#endif
}

typedef PetscErrorCode (*ShimSetCoordinates)(PC, PetscInt, PetscInt, PetscReal *);

/* Where PCSetCoordinates() goes; NULL takes it away. */
PetscErrorCode shim_take_coordinates(PC pc, ShimSetCoordinates set)
{
  return PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", set);
}

PetscErrorCode shim_shift(Mat matrix, PetscReal sigma)
{
  return MatShift(matrix, sigma);
}

/* The options of the default convergence test, which the KSP must have. */
typedef struct {
  PetscBool takes_first_residual, takes_smaller_norm, accepts_last_step;
} ShimDefaultTest;

ShimDefaultTest shim_default_test(KSP ksp)
{
  const KSPConvergedDefaultCtx *test = (const KSPConvergedDefaultCtx *)ksp->cnvP;

  return (ShimDefaultTest){test->initialrtol, test->mininitialrtol, test->convmaxits};
}

PetscErrorCode shim_has_transpose(Mat matrix, PetscBool *has)
{
  return MatHasOperation(matrix, MATOP_MULT_TRANSPOSE, has);
}

static PetscErrorCode shim_stored_solution(KSP ksp, Vec copy, Vec *solution)
{
  PetscFunctionBegin;
  if (copy) PetscCall(VecCopy(ksp->vec_sol, copy));
  if (solution) *solution = copy ? copy : ksp->vec_sol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* KSPSolve() with another method than that of the KSP's type. The method keeps its iterate in x. */
PetscErrorCode shim_solve_by(KSP ksp, Vec b, Vec x, ShimSolve method)
{
  const struct _KSPOps of_type = *ksp->ops;
  PetscErrorCode       code;

  ksp->ops->solve         = method;
  ksp->ops->buildsolution = shim_stored_solution;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  code                    = KSPSolve(ksp, b, x);
  *ksp->ops               = of_type;
  return code;
}
