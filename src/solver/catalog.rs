//! The list of transmission solvers.

use tomostep_options::choices::Solver;

use crate::{Method, fbp, gca, gradient, icd, multigrid, sbo, segment};

impl Method {
    pub fn of(solver: Solver) -> &'static Self {
        match solver {
            Solver::Fbp => &fbp::METHOD,
            Solver::Icd => &icd::METHOD,
            Solver::Sbo => &sbo::METHOD,
            Solver::Multigrid => &multigrid::METHOD,
            Solver::Gca => &gca::METHOD,
            Solver::Segment => &segment::METHOD,
            Solver::Cg => &gradient::CONJUGATE,
            Solver::Gradient => &gradient::STEEPEST,
        }
    }
}
