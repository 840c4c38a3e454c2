//! The note that marks a slab as finished.

use tomostep_base::Result;
use tomostep_io::output::partial::Partial;

use crate::session::{Report, Status};

/// How a finished slab went.
pub struct SlabHistory {
    pub status: Status,
    /// Of the first image, then of each iteration.
    pub reports: Vec<Report>,
}

impl SlabHistory {
    pub fn first(&self) -> &Report {
        &self.reports[0]
    }

    pub fn last(&self) -> &Report {
        &self.reports[self.reports.len() - 1]
    }

    /// Marks the slab as finished.
    pub fn write(&self, partial: &Partial, slab: usize) -> Result<()> {
        let line = |report: &Report| {
            let Report { iterations, cost, change, work, total_seconds, .. } = report;
            let Report { views, zero_rays, unusable_rays, misfit, .. } = report;
            format!(
                "{iterations} {cost} {change} {work} {total_seconds} {views} {zero_rays} {unusable_rays} {misfit}\n"
            )
        };
        let ending = if self.status == Status::Converged { "converged" } else { "limit" };
        let text = self.reports.iter().map(line).collect::<String>() + ending;
        partial.write_slab_note(slab, "done", text.as_bytes())
    }

    /// `None` unless the slab is finished.
    pub fn read(partial: &Partial, slab: usize) -> Option<Self> {
        let text = String::from_utf8(partial.slab_note(slab, "done")?).ok()?;
        let (lines, status) = match text.rsplit_once('\n')? {
            (lines, "converged") => (lines, Status::Converged),
            (lines, "limit") => (lines, Status::IterationLimit),
            _ => return None,
        };
        let report = |line: &str| {
            let mut numbers = line.split(' ').map(|number| number.parse::<f64>().ok());
            let mut next = || numbers.next().flatten();
            Some(Report {
                iterations: next()? as u64,
                cost: next()?,
                change: next()?,
                work: next()?,
                total_seconds: next()?,
                views: next()? as u64,
                zero_rays: next()? as u64,
                unusable_rays: next()? as u64,
                misfit: next().unwrap_or(f64::NAN),
                ..Report::default()
            })
        };
        Some(Self { status, reports: lines.split('\n').map(report).collect::<Option<_>>()? })
    }
}
