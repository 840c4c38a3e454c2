//! The multigrid cycle.

use crate::Kind::{Choice, Integer};
use crate::choices;

section! {
    600 CYCLE "cycle", Session, Choice(choices::Cycle::NAMES), "auto",
        "For multigrid: the path through the levels in one step.";
    601 LEVELS "levels", Session, Integer(1, 16), "auto",
        "For multigrid: the number of grids, the finest included.";
    602 SWEEPS "sweeps", Session, Integer(1, 100), "auto",
        "For multigrid: ICD passes at each visit to a level.";
}
