//! A 2D Poisson problem through the Rust interface: `mpiexec -n 2 target/release/examples/rust_api [PETSc options]`.

use ddschur::mpi::{self, Threading};
use ddschur::{Matrix, Scalar, Session, Solver};

const SIDE: usize = 100;

fn main() -> ddschur::Result<()> {
    // A program with no use of its own for MPI calls `Session::start` in place of these two lines.
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).expect("MPI starts once");
    let session = Session::start_on(&universe.world(), std::env::args().skip(1))?;
    let share = |rank: usize| SIDE * SIDE * rank / session.ranks();
    let own = share(session.rank())..share(session.rank() + 1);
    let row = |i: usize| {
        let (x, y) = (i / SIDE, i % SIDE);
        let neighbours = [
            (x > 0, i.wrapping_sub(SIDE)),
            (x + 1 < SIDE, i + SIDE),
            (y > 0, i.wrapping_sub(1)),
            (y + 1 < SIDE, i + 1),
        ];
        neighbours
            .into_iter()
            .filter(|&(exists, _)| exists)
            .map(|(_, j)| (j, Scalar::from(-1.0)))
            .chain([(i, Scalar::from(4.0))])
    };
    let matrix = Matrix::from_rows(&session, own.clone().map(row))?;
    let solution = Solver::new(&matrix)?.solve(&vec![Scalar::from(1.0); own.len()])?;
    if session.rank() == 0 {
        println!("iterations {}, true residual {:.1e}", solution.iterations, solution.relative_residual);
    }
    assert!(solution.converged);
    Ok(())
}
