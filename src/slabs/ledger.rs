//! What is noted of a run in slabs, so that it can go on after it has died.

use std::time::UNIX_EPOCH;

use flate2::Crc;
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_io::output::partial::{Fields, Partial};
use tomostep_options::OptionInfo;
use tomostep_options::table::describes_machine;

use super::division::Division;
use crate::session::geometry::Instrument;
use crate::session::{Report, Session, Status};

/// Everything that must be the same for slabs of two runs to belong to one volume. Automatic
/// options follow from the rest.
pub(super) fn identity(session: &Session) -> Result<Fields> {
    let options = OptionInfo::all().filter(|key| !describes_machine(key));
    let mut fields: Fields = options
        .map(|key| (key.name().into(), session.given.display(key).escape_default().to_string()))
        .collect();
    fields.insert("program-version".into(), env!("CARGO_PKG_VERSION").into());
    fields.insert("scan".into(), format!("{:08x}", fingerprint(session)?));
    Ok(fields)
}

/// Of the shape, the angles, one row of three views, and each file's size and time of change.
fn fingerprint(session: &Session) -> Result<u32> {
    let mut sum = Crc::new();
    let mut add = |number: u64| sum.update(&number.to_le_bytes());
    session.geometry.shape().into_iter().for_each(|length| add(length as u64));
    if let Instrument::Transmission { angles, .. } = &session.geometry.instrument {
        angles.iter().for_each(|angle| add(angle.to_bits()));
    }
    for file in session.data.files.iter().filter_map(|path| path.metadata().ok()) {
        let changed = file.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        add(file.len());
        add(changed.unwrap_or_default().as_nanos() as u64);
    }
    let scan = &session.data.scan;
    for stack in scan.counts.iter().chain(&scan.line_integrals) {
        let [views, rows, channels] = stack.shape();
        let mut row = filled(channels, 0.0)?;
        for view in [0, views / 2, views - 1] {
            stack.read(view..view + 1, rows / 2..rows / 2 + 1, &mut row)?;
            row.iter().for_each(|value| add(value.to_bits().into()));
        }
    }
    Ok(sum.sum())
}

pub(super) fn plan(mut identity: Fields, division: Division) -> Fields {
    identity.insert("slab-height".into(), division.height.to_string());
    identity.insert("slab-overlap".into(), division.overlap.to_string());
    identity
}

/// The division of a run that has begun, if it is a run of the same problem.
pub(super) fn division(partial: &Partial, identity: &Fields, slices: usize) -> Result<Division> {
    let plan = partial.plan()?;
    if let Some((name, value)) =
        identity.iter().find(|(name, value)| plan.get(*name) != Some(value))
    {
        let before = plan.get(name).map_or("unknown", String::as_str);
        return Err(partial.unusable(&match name.as_str() {
            "scan" => "the scan is another, or has changed".into(),
            _ => format!("its '{name}' was {before}, and is now {value}"),
        }));
    }
    let number = |name| partial.number(&plan, name).map(|number| number.min(1 << 20) as usize);
    let (height, overlap) = (number("slab-height")?, number("slab-overlap")?);
    if !(Division::least_height(slices, overlap)..=slices).contains(&height) {
        return Err(partial.unusable("its plan is damaged"));
    }
    Ok(Division { slices, height, overlap })
}

/// How a finished slab went.
pub(super) struct Course {
    pub status: Status,
    /// Of the first image, then of each iteration.
    pub reports: Vec<Report>,
}

impl Course {
    /// Marks the slab as finished.
    pub fn write(&self, partial: &Partial, slab: usize) -> Result<()> {
        let line = |report: &Report| {
            let Report { iterations, cost, change, work, total_seconds, .. } = report;
            let Report { views, zero_rays, unusable_rays, .. } = report;
            format!(
                "{iterations} {cost} {change} {work} {total_seconds} {views} {zero_rays} {unusable_rays}\n"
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
                ..Report::default()
            })
        };
        Some(Self { status, reports: lines.lines().map(report).collect::<Option<_>>()? })
    }
}
