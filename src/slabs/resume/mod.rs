//! The resume record: what is noted of a run in slabs, so that it can go on after it has died.
//!
//! The slabs of two runs make one volume if the runs were given the same options, chose the same
//! values for the rest, and read the same measurements. `docs/formats.md` describes the files.

mod checksum;
mod history;
mod options;
mod version_1;

pub(super) use history::SlabHistory;
use tomostep_base::Result;
use tomostep_io::output::partial::{Fields, Partial};

use self::checksum::{PARTS, checksums};
use super::division::Division;
use crate::session::Session;

const HEIGHT: &str = "slab-height";
const OVERLAP: &str = "slab-overlap";

/// A plan of version 1 gets this field with its checksums.
const FORMER_VERSION: &str = "former-version";

/// The plan of a run that begins. Reads the whole scan.
pub(super) fn plan(session: &mut Session, division: Division) -> Result<Fields> {
    let mut plan = options::given(&session.given);
    plan.extend(checksums(session, division.height)?);
    plan.insert(HEIGHT.into(), division.height.to_string());
    plan.insert(OVERLAP.into(), division.overlap.to_string());
    Ok(plan)
}

/// The record of a run that has begun.
pub(super) struct ResumeRecord {
    partial: Partial,
    plan: Fields,
    shape: [usize; 3],
    /// Every option of the run, given or chosen, from the header of its volume.
    settled: Fields,
    pub division: Division,
}

impl ResumeRecord {
    pub fn read(partial: &Partial) -> Result<Self> {
        let plan = partial.plan()?;
        let (shape, settled) = partial.header()?;
        let slices = shape[0];
        let number = |name| partial.number(&plan, name).map(|number| number.min(1 << 20) as usize);
        let (height, overlap) = (number(HEIGHT)?, number(OVERLAP)?);
        if !(Division::least_height(slices, overlap)..=slices).contains(&height) {
            return Err(partial.unusable("its plan is damaged"));
        }
        let division = Division { slices, height, overlap };
        Ok(Self { partial: partial.unclaimed(), plan, shape, settled, division })
    }

    /// False for a run with neither checksums nor a finished slab, which nothing ties to a scan.
    pub fn can_be_checked(&self) -> bool {
        self.has_checksums() || self.finished_slabs().next().is_some()
    }

    /// Refuses a session with other options, and plans it with the values that the run chose.
    pub fn settle(&self, session: &mut Session) -> Result<()> {
        if let Some(difference) = options::difference(&self.plan, session) {
            return Err(self.partial.unusable(&difference));
        }
        if !self.has_checksums() || self.plan.contains_key(FORMER_VERSION) {
            (session.follows_first_release, session.planned) = (true, None);
        }
        let adopted = options::adopt(&self.settled, session);
        session.follows_first_release = false;
        adopted.map_err(|cause| {
            self.partial.unusable(&format!("with the values it chose, {cause}"))
        })?;
        if session.shape()? != self.shape {
            return Err(self.another_scan("its shape"));
        }
        Ok(())
    }

    /// Refuses a scan whose checksums are not the run's. Reads the whole scan.
    pub fn check_scan(&self, session: &mut Session) -> Result<()> {
        let now = checksums(session, self.division.height)?;
        let has_changed =
            |part| self.plan.get(&checksum::field(part)) != now.get(&checksum::field(part));
        match PARTS.into_iter().find(|part| has_changed(part)) {
            Some(part) => Err(self.another_scan(&format!("its {}", part.replace('-', " ")))),
            None => Ok(()),
        }
    }

    /// A plan of version 1 has none.
    pub fn has_checksums(&self) -> bool {
        !Partial::is_version_1(&self.plan)
    }

    /// Takes this scan for the run's from now on. Reads the whole scan.
    pub fn add_checksums(&mut self, session: &mut Session) -> Result<()> {
        self.plan.retain(|name, _| !version_1::FORMER_FIELDS.contains(&name.as_str()));
        self.plan.extend(checksums(session, self.division.height)?);
        self.plan.insert(FORMER_VERSION.into(), "1".into());
        self.partial.write_plan(&mut self.plan)
    }

    fn finished_slabs(&self) -> impl Iterator<Item = (usize, SlabHistory)> {
        let read = |slab| Some((slab, SlabHistory::read(&self.partial, slab)?));
        (0..self.division.count()).filter_map(read)
    }

    fn another_scan(&self, place: &str) -> tomostep_base::Error {
        self.partial.unusable(&format!("the scan is another, or has changed in {place}"))
    }
}
