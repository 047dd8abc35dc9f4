/* The macros that a factor package needs, as functions. Bindings are generated from this file, as from shim.c. */
#include <petsc/private/matimpl.h>

#define SHIM_PACKAGE "ddschur"

typedef PetscErrorCode (*ShimSetSchurUnknowns)(Mat, IS);
typedef PetscErrorCode (*ShimCopySchur)(Mat, Mat *);

static PetscErrorCode shim_package_name(Mat factor, MatSolverType *name)
{
  (void)factor;
  *name = SHIM_PACKAGE;
  return (PetscErrorCode)0;
}

/* Gives a new matrix, which has its sizes, the type of a factor. PETSc's own packages register no such type either. */
PetscErrorCode shim_make_factor(Mat factor, MatFactorType kind)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectChangeTypeName((PetscObject)factor, SHIM_PACKAGE));
  PetscCall(MatSetUp(factor));
  PetscCall(PetscFree(factor->solvertype));
  PetscCall(PetscStrallocpy(SHIM_PACKAGE, &factor->solvertype));
  factor->factortype = kind;
  PetscFunctionReturn((PetscErrorCode)0);
}

/* The functions that PETSc looks up by name; NULL takes them all away. */
PetscErrorCode shim_compose_factor(Mat factor, ShimSetSchurUnknowns set_unknowns, ShimCopySchur copy)
{
  PetscErrorCode (*name)(Mat, MatSolverType *) = copy ? shim_package_name : NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorGetSolverType_C", name));
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorSetSchurIS_C", set_unknowns));
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorCreateSchurComplement_C", copy));
  PetscFunctionReturn((PetscErrorCode)0);
}
