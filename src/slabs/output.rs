//! What each slab leaves on the disk, and the output that is made of them all.

use tomostep_base::memory::filled;
use tomostep_base::{FindingKind, Result, error, finding};
use tomostep_io::output::{Header, Parameter, VolumeWriter, findings};
use tomostep_options::table::OVERLAP;
use tomostep_solver::Labels;

use super::Slabs;
use super::division::Division;
use super::resume::SlabHistory;
use crate::session::{Report, Session, Status};

/// Neighboring slabs that differ by more than this share, on a slice that both solve, get a warning.
const VISIBLE_SEAM: f64 = 0.01;

const EDGE: &str = "edge";
const FINDINGS: &str = "findings";
const RESIDUAL: &str = "residual";

pub(super) fn header(session: &mut Session, division: Division, labeled: bool) -> Result<Header> {
    let mut header = session.header(labeled)?;
    header.options.retain(|(name, _)| *name != OVERLAP.name());
    header.options.push((OVERLAP.name(), Parameter::Whole(division.overlap as i64)));
    header.results.push(("slabs", Parameter::Whole(division.count() as i64)));
    Ok(header)
}

impl Slabs<'_> {
    /// Puts the volume in its place, if every slab is finished. Returns whether all converged, and
    /// for each the report of its first image and then of each iteration.
    pub fn finish(self) -> Result<(Status, Vec<Vec<Report>>)> {
        let read = |slab| {
            SlabHistory::read(&self.partial, slab)
                .ok_or_else(|| error!(State, "slab {slab} is not finished"))
        };
        let histories = (0..self.division.count()).map(read).collect::<Result<Vec<_>>>()?;
        let unconverged = histories.iter().map(|it| it.status).find(|it| *it != Status::Converged);
        let status = unconverged.unwrap_or(Status::Converged);
        self.gather_findings();
        let ends = || histories.iter().map(SlabHistory::last);
        let iterations = ends().map(|report| report.iterations).max().unwrap_or(0);
        let mut header = header(self.session, self.division, false)?;
        header.results.extend([
            ("status", Parameter::Text(status.ending().into())),
            ("iterations", Parameter::Whole(iterations as i64)),
            ("misfit", Parameter::Number(Report::mean_misfit(ends()))),
        ]);
        self.partial.publish(&header, &self.session.selection()?, &self.session.data.files)?;
        self.partial.remove();
        Ok((status, histories.into_iter().map(|history| history.reports).collect()))
    }

    /// Copies out one slice of a finished slab.
    pub fn read_slice(&self, slice: usize, out: &mut [f32]) -> Result<()> {
        self.partial.read_slice(&self.partial.plan()?, slice, out)
    }

    /// [`Session::residual_sinogram`] of the middle slab, once that is finished.
    pub fn residual_sinogram(&self) -> Option<Vec<f32>> {
        self.floats(self.division.count() / 2, RESIDUAL)
    }

    /// Gets a solved slab's slices onto the disk, with what the end of the run needs to know of it.
    pub(super) fn store(
        &self,
        slab: usize,
        session: &mut Session,
        writer: &VolumeWriter,
    ) -> Result<()> {
        let (solved, kept) = (self.division.solved(slab), self.division.kept(slab));
        let within = kept.start - solved.start..kept.end - solved.start;
        session.write_slices(within.clone(), writer, kept.start)?;
        writer.sync()?;
        if kept.end < solved.end {
            let mut edge = filled(session.plan()?.plan.grid().pixels(), 0.0)?;
            session.read_slices(within.end, &mut edge)?;
            self.write_floats(slab, EDGE, &edge)?;
        }
        if slab == self.division.count() / 2
            && let Some(residual) = session.residual_sinogram()?
        {
            self.write_floats(slab, RESIDUAL, &residual)?;
        }
        let mut found = session.warnings.findings();
        found.retain(|finding| finding.kind() != FindingKind::Resume);
        self.partial.write_slab_note(slab, FINDINGS, findings::to_text(&found).as_bytes())
    }

    /// Adds what other processes and earlier runs found in their slabs, and any seam.
    fn gather_findings(&self) {
        let notes =
            (0..self.division.count()).filter_map(|it| self.partial.slab_note(it, FINDINGS));
        for finding in notes.flat_map(|note| findings::from_text(&note)) {
            if !self.session.findings().iter().any(|known| known.message() == finding.message()) {
                self.session.add_finding(finding);
            }
        }
        if let Some((slice, seam)) = self.worst_seam().filter(|(_, seam)| *seam > VISIBLE_SEAM) {
            let (percent, overlap) = (100.0 * seam, self.division.overlap);
            let finding = finding!(
                Convergence,
                "two slabs differ by {percent:.1}% at slice {slice}, where they meet; raise \
                 'overlap' from {overlap}, or iterate further"
            );
            self.session.add_finding(finding.offer(OVERLAP.name(), (2 * overlap).clamp(4, 1024)));
        }
    }

    /// The slice at which a slab's first slice differs most from the slab before, and by what share
    /// of the strongest such slice, so that noise in empty air does not count.
    fn worst_seam(&self) -> Option<(usize, f64)> {
        // Any two segmentations differ in a few pixels, each by a whole step of density.
        if self.session.planned.as_ref()?.plan.labels() == Some(Labels::Densities) {
            return None;
        }
        let (mut worst, mut strongest) = ((0, 0.0), 0f64);
        for slab in 1..self.division.count() {
            let slice = self.division.kept(slab).start;
            let edge = self.floats(slab - 1, EDGE)?;
            let mut kept = filled(edge.len(), 0.0).ok()?;
            self.read_slice(slice, &mut kept).ok()?;
            let gap: f64 = kept.iter().zip(edge).map(|(a, b)| f64::from(a - b).powi(2)).sum();
            strongest = strongest.max(kept.iter().map(|value| f64::from(*value).powi(2)).sum());
            if gap > worst.1 {
                worst = (slice, gap);
            }
        }
        Some((worst.0, (worst.1 / strongest).sqrt()))
    }

    fn write_floats(&self, slab: usize, kind: &str, values: &[f32]) -> Result<()> {
        let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        self.partial.write_slab_note(slab, kind, &bytes)
    }

    fn floats(&self, slab: usize, kind: &str) -> Option<Vec<f32>> {
        let note = self.partial.slab_note(slab, kind)?;
        Some(note.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
    }
}
