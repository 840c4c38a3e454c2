//! The processes that share a reconstruction: one, or the ranks of an MPI job.

use tomostep::FindingKind;

use crate::failure::{Failure, Outcome};

pub trait Ranks {
    /// This process's number, from 0. Process 0 speaks for all.
    fn index(&self) -> usize;

    fn size(&self) -> usize;

    fn size_on_this_machine(&self) -> usize;

    /// Returns when every process has called it.
    fn wait_for_all(&self);
}

pub struct SingleProcess;

impl SingleProcess {
    /// Refuses to be one of many copies that would each do all the work, into the same file.
    pub fn checked() -> Outcome<Self> {
        match launched() {
            Some(ranks) => Err(Failure::new(
                FindingKind::Options,
                format_args!(
                    "started as one of {ranks} MPI ranks, but built without MPI; \
                 build with `cargo build --release --features mpi`"
                ),
            )),
            None => Ok(Self),
        }
    }
}

impl Ranks for SingleProcess {
    fn index(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn size_on_this_machine(&self) -> usize {
        1
    }

    fn wait_for_all(&self) {}
}

/// The number of ranks, if an MPI launcher started more than one.
pub fn launched() -> Option<usize> {
    let number = |name| std::env::var(name).ok()?.parse().ok();
    let of_srun = || number("PMIX_RANK").and(number("SLURM_STEP_NUM_TASKS"));
    number("OMPI_COMM_WORLD_SIZE")
        .or_else(|| number("PMI_SIZE"))
        .or_else(of_srun)
        .filter(|&n| n > 1)
}
