//! What fits in the memory that a run may use.

use tomostep_base::memory::describe;
use tomostep_base::{Error, Result, error};
use tomostep_options::table::{BIN, MEMORY, OVERLAP, THREADS};
use tomostep_platform::machine;

use super::division::Division;
use super::overlap;
use super::read_ahead::ReadAhead;
use crate::engine::Plan;
use crate::session::Session;
use crate::session::life::Planned;

/// The program's code, HDF5's caches and the buffers of reading, as measured.
const BASE_BYTES: u64 = 16_000_000;

/// The share of the free memory that a run takes by default.
const SHARE_OF_FREE: f64 = 0.8;

impl Session {
    /// Makes the defaults of `threads` and `memory` a share of the machine, for one of this many
    /// processes on it.
    #[doc(hidden)]
    pub fn share_machine(&mut self, processes: usize) -> Result<()> {
        if processes <= 1 || self.run.is_some() {
            return Ok(());
        }
        let shares = [
            (THREADS, Some(machine::share_of_cores(processes) as u64)),
            (MEMORY, default_budget().map(|bytes| bytes / processes as u64)),
        ];
        for (key, share) in shares {
            if let Some(share) = share.filter(|_| !self.given.is_set(key)) {
                self.given.set_number(key, share as f64)?;
                self.planned = None;
            }
        }
        Ok(())
    }

    /// What a process needs to solve the volume in one piece and save it, as its refusal would say.
    #[doc(hidden)]
    pub fn memory_to_file(&mut self) -> Result<u64> {
        let slices = self.plan()?.plan.grid().slices;
        let whole = Division { slices, height: slices, overlap: 0 };
        Ok(Budget::of(self).needs(whole, false).sum())
    }

    /// The slabs that [`Self::reconstruct_to`] would solve, to stay within the option `memory`.
    #[doc(hidden)]
    pub fn slab_count(&mut self) -> Result<usize> {
        self.plan()?;
        Ok(Budget::of(self).divide(1)?.count())
    }
}

fn default_budget() -> Option<u64> {
    machine::free_memory().map(|free| (free as f64 * SHARE_OF_FREE) as u64)
}

pub(super) struct Budget<'a> {
    session: &'a Session,
    planned: &'a Planned,
    bytes: u64,
    is_given: bool,
}

impl<'a> Budget<'a> {
    /// The budget of a session that has been planned.
    pub fn of(session: &'a Session) -> Self {
        let planned = session.planned.as_ref().expect("the caller has planned the session");
        let given = planned.options.number(MEMORY).map(|bytes| bytes as u64);
        let bytes = given.map_or_else(default_budget, |given| {
            Some(machine::free_memory().map_or(given, |free| free.min(given)))
        });
        Self { session, planned, bytes: bytes.unwrap_or(u64::MAX), is_given: given == bytes }
    }

    pub fn divide(&self, processes: usize) -> Result<Division> {
        let slices = self.planned.plan.grid().slices;
        let overlap = self.planned.options.count(OVERLAP);
        let overlap = overlap.unwrap_or_else(|| overlap::needed(self.planned));
        let quickest = |ahead| {
            Division::quickest(slices, overlap, processes, |division| self.fits(division, ahead))
        };
        // Reading ahead hides less than a much lower slab wastes on its overlap.
        let worthwhile = |division: &Division| division.height >= (4 * overlap).min(slices);
        let division = quickest(true).filter(worthwhile).or_else(|| quickest(false));
        division.ok_or_else(|| {
            self.shortage(Division {
                slices,
                height: Division::least_height(slices, overlap),
                overlap,
            })
        })
    }

    pub fn fits(&self, division: Division, reading_ahead: bool) -> bool {
        self.needs(division, reading_ahead).all(|bytes| bytes <= self.bytes)
    }

    pub fn shortage(&self, division: Division) -> Error {
        let most = |division| self.needs(division, false).max().unwrap_or(u64::MAX);
        let (division, remedy) = match division.count() == 1 || most(division) == u64::MAX {
            true => (Division { height: division.slices, ..division }, "a smaller 'size'"),
            false => (division, "a smaller 'size' or 'overlap'"),
        };
        let source =
            if self.is_given { "the option 'memory' allows" } else { "the machine can spare" };
        error!(
            Memory,
            "solving {} slices at once needs {}, and {source} {}; use more memory, or {remedy}",
            division.height,
            describe(most(division)),
            describe(self.bytes)
        )
    }

    /// The bytes of a process while it solves each slab. Where rays cross slices, they differ.
    fn needs(&self, division: Division, reading_ahead: bool) -> impl Iterator<Item = u64> {
        let (Planned { plan: whole, options }, scan) = (self.planned, &self.session.data.scan);
        let base = BASE_BYTES + scan.cached_bytes() as u64;
        // Room for one more volume: a first image, labels, or slices on their way to the file.
        let of_plan = move |plan: &dyn Plan| {
            plan.memory() + (plan.grid().voxels() * size_of::<f32>()) as u64 + base
        };
        let ahead = move |plan: &dyn Plan| match reading_ahead {
            true => ReadAhead::new(scan).memory(plan.rows().len() * options.value(BIN) as usize),
            false => 0,
        };
        (0..division.count()).map(move |slab| match division.count() {
            1 => of_plan(&**whole),
            _ => whole
                .slab(division.solved(slab), scan.clone())
                .map_or(u64::MAX, |slab| of_plan(&*slab) + ahead(&*slab)),
        })
    }
}
