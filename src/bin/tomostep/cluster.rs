//! A reconstruction shared among MPI ranks. They meet twice, and pass everything else through the
//! output's file system.

use std::time::Duration;

use clap::ArgMatches;
use mpi::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};
use tomostep::FindingKind;

use crate::console::{Console, print};
use crate::failure::{Failure, Outcome};
use crate::job::Job;
use crate::ranks::Ranks;
use crate::summary;

struct MpiRanks {
    world: SimpleCommunicator,
    on_this_machine: usize,
}

pub fn run(matches: &ArgMatches, console: &Console) -> Outcome {
    if matches.get_flag("follow") {
        return Err(Failure::usage("--follow runs in one process; start it without mpirun"));
    }
    let started = mpi::initialize_with_threading(Threading::Funneled);
    let (universe, _) =
        started.ok_or_else(|| Failure::new(FindingKind::Other, "MPI could not be started"))?;
    let world = universe.world();
    let on_this_machine = world.split_shared(0).size() as usize;
    let ranks = MpiRanks { world, on_this_machine };
    if let Err(failure) = Job::new(matches, console, &ranks).and_then(|job| job.run(&ranks)) {
        let failure =
            failure.reworded(|why| format!("rank {} of {}: {why}", ranks.index(), ranks.size()));
        if ranks.index() == 0 && matches.get_flag("json") {
            let _ = print(summary::of_failure(&failure, console.warnings()));
        }
        // The other ranks would wait for this one forever.
        ranks.world.abort(failure.report().into());
    }
    Ok(())
}

impl Ranks for MpiRanks {
    fn index(&self) -> usize {
        self.world.rank() as usize
    }

    fn size(&self) -> usize {
        self.world.size() as usize
    }

    fn size_on_this_machine(&self) -> usize {
        self.on_this_machine
    }

    fn wait_for_all(&self) {
        // A blocking barrier spins, and would take a core from the ranks that still work.
        let mut meeting = self.world.immediate_barrier();
        while let Err(unmet) = meeting.test() {
            meeting = unmet;
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
