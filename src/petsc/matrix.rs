//! PETSc matrices, index sets and null spaces: reading the user's, and making our own.

use super::process::{with_own_random_numbers, with_traps};
use super::{Comm, DistCsr, Halo, Handle, Layout, Numbering, Vector, call, flag, get, int, is_set, slice, sys};
use crate::error::{Result, refuse};
use crate::kernels::{Csr, Field, Kind, Lists, ONE, Scalar, Workers, ZERO};
use std::ptr::null_mut;

pub type Mat = Handle<sys::_p_Mat>;
pub type IndexSet = Handle<sys::_p_IS>;
pub type NullSpace = Handle<sys::_p_MatNullSpace>;

/// Rows in the form that PETSc's constructors take.
struct Arrays {
    offsets: Vec<sys::PetscInt>,
    columns: Vec<sys::PetscInt>,
    values: Vec<Scalar>,
}

impl Arrays {
    fn new(matrix: &Csr, global: impl Fn(usize) -> usize) -> Result<Self> {
        let count = matrix.values.len();
        let mut arrays =
            Self { offsets: vec![0], columns: Vec::with_capacity(count), values: Vec::with_capacity(count) };
        let mut row = Vec::new();
        for i in 0..matrix.rows() {
            row.clear();
            row.extend(matrix.row(i).map(|(j, value)| (global(j), value)));
            row.sort_by_key(|entry| entry.0);
            for &(column, value) in &row {
                arrays.columns.push(int(column)?);
                arrays.values.push(value);
            }
            arrays.offsets.push(int(arrays.columns.len())?);
        }
        Ok(arrays)
    }
}

impl Mat {
    /// An AIJ matrix with this rank's rows, of which `columns` numbers the columns. Collective.
    pub fn from_rows(comm: Comm, rows: &Csr, columns: &Numbering, block_size: usize) -> Result<Self> {
        let Arrays { offsets, columns: indices, values } =
            comm.together(|| Arrays::new(rows, |j| columns.global(j)))?;
        let matrix = Self::created(get!(out => MatCreate(comm.raw(), out))?);
        call!(MatSetSizes(matrix.raw(), int(rows.rows())?, int(columns.owned())?, -1, -1))?;
        call!(MatSetBlockSize(matrix.raw(), int(block_size)?))?;
        call!(MatSetType(matrix.raw(), c"aij".as_ptr()))?;
        call!(MatSeqAIJSetPreallocationCSR(matrix.raw(), offsets.as_ptr(), indices.as_ptr(), values.as_ptr().cast()))?;
        call!(MatMPIAIJSetPreallocationCSR(matrix.raw(), offsets.as_ptr(), indices.as_ptr(), values.as_ptr().cast()))?;
        Ok(matrix)
    }

    /// Collective.
    pub fn distributed(matrix: &DistCsr) -> Result<Self> {
        Self::from_rows(matrix.columns.comm(), &matrix.local, &matrix.columns.numbering, 1)
    }

    pub fn sequential(matrix: &Csr) -> Result<Self> {
        Self::from_rows(Comm::alone(), matrix, &Numbering { own: 0..matrix.columns, ghosts: Vec::new() }, 1)
    }

    /// A MATIS matrix with `rows` rows on this rank, whose own subdomain has the given global indices. Collective.
    pub fn from_subdomain(comm: Comm, rows: usize, block_size: usize, indices: &[usize], local: &Mat) -> Result<Self> {
        let nodes: Vec<_> =
            comm.together(|| indices.iter().step_by(block_size).map(|&row| int(row / block_size)).collect())?;
        let (block, rows, copy) = (int(block_size)?, int(rows)?, sys::PETSC_COPY_VALUES);
        let map = Handle::created(
            get!(out => ISLocalToGlobalMappingCreate(comm.raw(), block, int(nodes.len())?, nodes.as_ptr(), copy, out))?,
        );
        let matrix =
            Self::created(get!(out => MatCreateIS(comm.raw(), block, rows, rows, -1, -1, map.raw(), map.raw(), out))?);
        call!(MatISSetLocalMat(matrix.raw(), local.raw()))?;
        matrix.assembled()
    }

    fn assembled(self) -> Result<Self> {
        call!(MatAssemblyBegin(self.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        call!(MatAssemblyEnd(self.raw(), sys::MAT_FINAL_ASSEMBLY)).map(|()| self)
    }

    /// A dense matrix with `rows` rows on this rank. Collective.
    pub fn dense(comm: Comm, rows: usize, columns: usize) -> Result<Self> {
        let matrix =
            Self::created(get!(out => MatCreateDense(comm.raw(), int(rows)?, -1, -1, int(columns)?, null_mut(), out))?);
        matrix.assembled()
    }

    /// The global numbers of rows and columns.
    pub fn size(&self) -> Result<(usize, usize)> {
        let mut columns = 0;
        get!(out => MatGetSize(self.raw(), out, &mut columns)).map(|rows| (rows as usize, columns as usize))
    }

    /// This rank's numbers of rows and columns.
    pub fn local_size(&self) -> Result<(usize, usize)> {
        let mut columns = 0;
        get!(out => MatGetLocalSize(self.raw(), out, &mut columns)).map(|rows| (rows as usize, columns as usize))
    }

    pub fn block_size(&self) -> Result<usize> {
        get!(out => MatGetBlockSize(self.raw(), out)).map(|size| size.max(1) as usize)
    }

    /// Differs between matrices, and after any change to one.
    pub fn state(&self) -> Result<(i64, i64)> {
        let mut id = 0;
        get!(out => shim_state(self.raw(), &mut id, out)).map(|state| (id, state))
    }

    /// Whether the application has said that the matrix is Hermitian.
    pub fn is_flagged_hermitian(&self) -> Result<bool> {
        let mut known = flag(false);
        get!(out => MatIsHermitianKnown(self.raw(), &mut known, out)).map(|answer| is_set(known) && is_set(answer))
    }

    /// Collective.
    pub fn flag_as(&self, kind: Kind) -> Result<()> {
        if kind.is_hermitian() {
            call!(MatSetOption(self.raw(), sys::MAT_HERMITIAN, flag(true)))?;
        }
        if kind == Kind::Definite && !cfg!(petsc_complex) {
            call!(MatSetOption(self.raw(), sys::MAT_SPD, flag(true)))?;
        }
        Ok(())
    }

    /// A copy of this rank's rows, whatever the storage. `comm` is the matrix's, kept alive by the caller. Collective.
    pub fn read(&self, comm: Comm) -> Result<DistCsr> {
        self.read_by(comm, &Workers::default())
    }

    /// The same with threads. Collective.
    pub fn read_by(&self, comm: Comm, workers: &Workers) -> Result<DistCsr> {
        let name = self.type_name()?;
        let has = |operation| get!(out => MatHasOperation(self.raw(), operation, out)).map(is_set);
        let is_convertible =
            name.contains("sbaij") || ["is", "hypre", "constantdiagonal", "diagonal"].contains(&name.as_str());
        let has_rows = !is_convertible && has(sys::MATOP_GET_ROW)?;
        let is_convertible = is_convertible || name == "nest";
        if !has_rows && !is_convertible {
            refuse!(
                "a matrix of type {name} does not give its entries. \
                 Pass an assembled matrix as the second argument of KSPSetOperators()."
            );
        }
        if !comm.all(get!(out => MatAssembled(self.raw(), out)).map(is_set)?)? {
            refuse!("the matrix is not assembled. Call MatAssemblyBegin() and MatAssemblyEnd() first.");
        }
        let converted =
            || get!(out => MatConvert(self.raw(), c"aij".as_ptr(), sys::MAT_INITIAL_MATRIX, out)).map(Self::created);
        let source = if has_rows { self.clone() } else { converted()? };
        let (rows, columns) = self.local_size()?;
        let (first, layout) = (Layout::new(comm, rows)?.own().start, Layout::new(comm, columns)?);
        if let Some(copy) = super::aij::read(&source, &layout, workers)? {
            return Ok(copy);
        }

        // Ghost columns are numbered as they come, and put in order afterwards.
        let (own, mut foreign) = (layout.own(), Vec::new());
        let expected = source.expected_entries()?;
        let mut local = Csr::with_capacity(0, rows, expected);
        for row in int(first)?..int(first + rows)? {
            let (mut count, mut indices, mut values) = (0, std::ptr::null(), std::ptr::null());
            call!(MatGetRow(source.raw(), row, &mut count, &mut indices, &mut values))?;
            // SAFETY: both arrays have `count` entries until the row is restored.
            let (globals, entries) = unsafe { (slice(indices, count as usize), slice(values.cast(), count as usize)) };
            local.values.extend_from_slice(entries);
            local.pattern.push(globals.iter().map(|&j| match own.contains(&(j as usize)) {
                true => (j as usize - own.start) as u32,
                false => {
                    foreign.push(j as usize);
                    (own.len() + foreign.len() - 1) as u32
                }
            }));
            call!(MatRestoreRow(source.raw(), row, &mut count, &mut indices, &mut values))?;
        }
        if comm.any(own.len() + foreign.len() >= u32::MAX as usize)? {
            refuse!("a rank has more than 2³² rows and couplings to other ranks. Use more ranks.");
        }
        let halo = Halo::new(&layout, foreign.iter().copied())?;
        if !foreign.is_empty() {
            for j in local.pattern.items_mut().iter_mut().filter(|j| **j as usize >= own.len()) {
                *j = halo.numbering.local(foreign[*j as usize - own.len()]) as u32;
            }
        }
        local.columns = halo.len();
        Ok(DistCsr { local, columns: halo })
    }

    /// The entries on this rank, or zero if the type does not count them.
    fn expected_entries(&self) -> Result<usize> {
        if !is_set(get!(out => MatHasOperation(self.raw(), sys::MATOP_GETINFO, out))?) {
            return Ok(0);
        }
        get!(out => MatGetInfo(self.raw(), sys::MAT_LOCAL, out)).map(|info| info.nz_used as usize)
    }

    /// A ← A + σ I. Collective.
    pub fn shift(&self, sigma: f64) -> Result<()> {
        call!(shim_shift(self.raw(), sigma))
    }

    /// Of a MATIS matrix, this rank's global indices and unassembled matrix.
    pub fn unassembled(&self) -> Result<Option<(Vec<i64>, Mat)>> {
        if self.type_name()? != "is" {
            return Ok(None);
        }
        let mut columns = null_mut();
        let rows = get!(out => MatISGetLocalToGlobalMapping(self.raw(), out, &mut columns))?;
        let indices = |mapping| -> Result<Vec<i64>> {
            let count = get!(out => ISLocalToGlobalMappingGetSize(mapping, out))? as usize;
            let mut array = get!(out => ISLocalToGlobalMappingGetIndices(mapping, out))?;
            // SAFETY: the array has `count` entries until it is restored.
            let indices = widened(unsafe { slice(array, count) });
            call!(ISLocalToGlobalMappingRestoreIndices(mapping, &mut array)).map(|()| indices)
        };
        let mut raw = get!(out => MatISGetLocalMat(self.raw(), out))?;
        let (local, rows) = (Self::borrowed(raw)?, indices(rows)?);
        call!(MatISRestoreLocalMat(self.raw(), &mut raw))?;
        Ok((rows == indices(columns)? && local.size()? == (rows.len(), rows.len())).then_some((rows, local)))
    }

    fn attached(raw: sys::MatNullSpace) -> Result<Option<NullSpace>> {
        (!raw.is_null()).then(|| NullSpace::borrowed(raw)).transpose()
    }

    pub fn null_space(&self) -> Result<Option<NullSpace>> {
        Self::attached(get!(out => MatGetNullSpace(self.raw(), out))?)
    }

    pub fn transpose_null_space(&self) -> Result<Option<NullSpace>> {
        Self::attached(get!(out => MatGetTransposeNullSpace(self.raw(), out))?)
    }

    pub fn near_null_space(&self) -> Result<Option<NullSpace>> {
        Self::attached(get!(out => MatGetNearNullSpace(self.raw(), out))?)
    }

    /// Attaches the rigid-body modes of nodes at `coordinates`, which has the layout of a solution. Collective.
    pub fn attach_rigid_body_modes(&self, coordinates: &[f64]) -> Result<()> {
        let points = self.vectors()?.0;
        points.assign(&coordinates.iter().map(|&x| Scalar::from_real(x)).collect::<Vec<_>>())?;
        let modes = NullSpace::created(get!(out => MatNullSpaceCreateRigidBody(points.raw(), out))?);
        call!(MatSetNearNullSpace(self.raw(), modes.raw()))
    }

    /// Given this rank's part of an orthonormal basis. Collective.
    pub fn attach_near_null_space(&self, basis: &[Vec<Scalar>]) -> Result<()> {
        let mut vectors = Vec::new();
        for values in basis {
            vectors.push(self.vectors()?.0);
            vectors[vectors.len() - 1].assign(values)?;
        }
        let raw: Vec<_> = vectors.iter().map(Vector::raw).collect();
        let space =
            get!(out => MatNullSpaceCreate(self.comm()?.raw(), flag(false), int(raw.len())?, raw.as_ptr(), out))?;
        let space = NullSpace::created(space);
        call!(MatSetNearNullSpace(self.raw(), space.raw()))
    }

    /// Vectors like x and y in y = A x. Collective.
    pub fn vectors(&self) -> Result<(Vector, Vector)> {
        let mut y = null_mut();
        get!(out => MatCreateVecs(self.raw(), out, &mut y)).map(|x| (Vector::created(x), Vector::created(y)))
    }

    /// y ← A x, or Aᵀ x. Collective.
    pub fn multiply(&self, x: &Vector, y: &Vector, transposed: bool) -> Result<()> {
        with_traps(|| match transposed {
            true => call!(MatMultTranspose(self.raw(), x.raw(), y.raw())),
            false => call!(MatMult(self.raw(), x.raw(), y.raw())),
        })
    }

    /// Of a dense matrix, this rank's part of each column.
    pub fn dense_columns(&self) -> Result<Vec<Vec<Scalar>>> {
        let (rows, columns) = (self.local_size()?.0, self.size()?.1);
        let stride = get!(out => MatDenseGetLDA(self.raw(), out))? as usize;
        let mut array = get!(out => MatDenseGetArrayRead(self.raw(), out))?;
        // SAFETY: column k has `rows` entries from k times the leading dimension.
        let column = |k: usize| unsafe { slice(array.wrapping_add(k * stride).cast::<Scalar>(), rows) }.to_vec();
        let all = (0..columns).map(column).collect();
        call!(MatDenseRestoreArrayRead(self.raw(), &mut array)).map(|()| all)
    }

    /// The converse of [`Mat::dense_columns`].
    pub fn set_dense_columns(&self, columns: &[Vec<Scalar>]) -> Result<()> {
        let rows = self.local_size()?.0;
        assert!(columns.len() == self.size()?.1 && columns.iter().all(|column| column.len() == rows));
        let stride = get!(out => MatDenseGetLDA(self.raw(), out))? as usize;
        let mut array = get!(out => MatDenseGetArray(self.raw(), out))?;
        for (k, column) in columns.iter().enumerate().filter(|_| rows > 0) {
            // SAFETY: column k has `rows` entries from k times the leading dimension.
            unsafe { array.add(k * stride).cast::<Scalar>().copy_from(column.as_ptr(), rows) };
        }
        call!(MatDenseRestoreArray(self.raw(), &mut array))
    }

    /// A part below `parts` for each of this rank's vertices of a symmetric graph, if PETSc has a parallel
    /// partitioner. Collective.
    pub fn partition(graph: &Lists<u32>, vertices: &Halo, parts: usize) -> Result<Option<Vec<usize>>> {
        // SAFETY: it returns a constant string, or null.
        let method = unsafe { sys::shim_partitioner() };
        if method.is_null() {
            return Ok(None);
        }
        let ones = Csr { columns: vertices.len(), pattern: graph.clone(), values: vec![ONE; graph.items().len()] };
        let edges = Self::from_rows(vertices.comm(), &ones.filtered(|i, j, _| i != j), &vertices.numbering, 1)?;
        let partitioning = Handle::created(get!(out => MatPartitioningCreate(vertices.comm().raw(), out))?);
        call!(MatPartitioningSetAdjacency(partitioning.raw(), edges.raw()))?;
        call!(MatPartitioningSetNParts(partitioning.raw(), int(parts)?))?;
        call!(MatPartitioningSetType(partitioning.raw(), method))?;
        let labels = with_own_random_numbers(|| get!(out => MatPartitioningApply(partitioning.raw(), out)))?;
        let labels = IndexSet::created(labels);
        Ok(Some(labels.indices()?.into_iter().map(|part| part as usize).collect()))
    }
}

#[allow(clippy::useless_conversion)]
fn widened(indices: &[sys::PetscInt]) -> Vec<i64> {
    indices.iter().map(|&index| index.into()).collect()
}

impl IndexSet {
    /// On this rank alone.
    pub fn new(indices: impl IntoIterator<Item = usize>) -> Result<Self> {
        let indices: Vec<_> = indices.into_iter().map(int).collect::<Result<_>>()?;
        let (comm, count) = (Comm::alone().raw(), int(indices.len())?);
        get!(out => ISCreateGeneral(comm, count, indices.as_ptr(), sys::PETSC_COPY_VALUES, out)).map(Self::created)
    }

    pub fn indices(&self) -> Result<Vec<i64>> {
        let count = get!(out => ISGetLocalSize(self.raw(), out))? as usize;
        let mut array = get!(out => ISGetIndices(self.raw(), out))?;
        // SAFETY: the array has `count` entries until it is restored.
        let indices = widened(unsafe { slice(array, count) });
        call!(ISRestoreIndices(self.raw(), &mut array)).map(|()| indices)
    }
}

impl NullSpace {
    pub fn dimension(&self) -> Result<usize> {
        let mut has_constant = flag(false);
        let count = get!(out => MatNullSpaceGetVecs(self.raw(), &mut has_constant, out, null_mut()))?;
        Ok(count as usize + is_set(has_constant) as usize)
    }

    /// This rank's `len` entries of each vector, the constant included.
    pub fn basis(&self, len: usize) -> Result<Vec<Vec<Scalar>>> {
        let (mut has_constant, mut count) = (flag(false), 0);
        let vectors = get!(out => MatNullSpaceGetVecs(self.raw(), &mut has_constant, &mut count, out))?;
        let mut basis = if is_set(has_constant) { vec![vec![ONE; len]] } else { Vec::new() };
        // SAFETY: the null space holds `count` vectors.
        for &vector in unsafe { slice(vectors, count as usize) } {
            let mut values = Vector::borrowed(vector)?.to_vec()?;
            values.resize(len, ZERO);
            basis.push(values);
        }
        Ok(basis)
    }

    /// Collective.
    pub fn remove_from(&self, x: &Vector) -> Result<()> {
        call!(MatNullSpaceRemove(self.raw(), x.raw()))
    }
}
