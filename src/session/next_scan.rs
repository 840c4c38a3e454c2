//! Giving a prepared session another scan.

use tomostep_base::Result;
use tomostep_options::table::{BETA, EXPONENT, PRIOR, SIMD, SOLVER, THREADS};
use tomostep_options::{OptionInfo, Scope};

use super::adjust::ADJUSTABLE;
use super::fingerprint::fingerprint;
use super::life::{Planned, unprepared};
use super::{Data, Geometry, Session, Status};

impl Session {
    /// Reads another scan into a prepared session's memory, and then does what [`Self::reset`] does.
    ///
    /// The scanner and the shape must be the same, and each angle within a view of the first scan's.
    /// The grid, the solver and the options that were set stay; the center, the gain and the
    /// strength of the prior are chosen anew where they are automatic. If the frames cannot be read
    /// to their end, the session keeps its image, and refuses to step until it has another scan.
    pub fn replace_scan(
        &mut self,
        geometry: &Geometry,
        data: &Data,
        keep_image: bool,
    ) -> Result<()> {
        self.replace_scan_for_status(geometry, data, keep_image).map(drop)
    }

    pub(crate) fn replace_scan_for_status(
        &mut self,
        geometry: &Geometry,
        data: &Data,
        keep_image: bool,
    ) -> Result<Status> {
        let mut next = self.sibling(geometry, data)?;
        let (run, present) = self.run.as_mut().zip(self.planned.as_ref()).ok_or_else(unprepared)?;
        let has_callers_beta = run.has_callers_beta || self.given.is_set(BETA);
        for key in OptionInfo::all().filter(|key| key.scope() == Scope::Session) {
            let stays = match key.key() == BETA.key() {
                true => has_callers_beta,
                false => {
                    let mut fixed =
                        [SOLVER, PRIOR, EXPONENT, THREADS, SIMD].into_iter().chain(ADJUSTABLE);
                    self.given.is_set(key) || fixed.any(|other| other.key() == key.key())
                }
            };
            if stays {
                next.given.set_text(key, &present.options.display(key))?;
            }
        }
        let before = self.warnings.findings();
        self.warnings.retain(|_| false);
        let mut load = || {
            data.doubt_changed_files(&next.warnings);
            let Planned { plan, options } =
                next.plan_by(|_, planning| run.workers.run(planning))?;
            run.work(|engine| {
                engine.replace_scan(&**plan)?;
                engine.retune(options);
                Ok(fingerprint(data, options))
            })
        };
        run.fingerprint = load().inspect_err(|_| self.warnings.restore(before))?;
        (self.geometry, self.data) = (next.geometry, next.data);
        (self.given, self.planned) = (next.given, next.planned);
        self.close_input();
        self.reset_for_status(keep_image)
    }
}
