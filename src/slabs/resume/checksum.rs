//! Checksums of what a scan holds, whatever its files' names, dates, types and compression.
//!
//! Plans on users' disks hold these sums, so the formula may change only with the plan's version.

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_io::output::partial::Fields;
use tomostep_options::table::{BIN, ROWS, THREADS};
use tomostep_scan::{Field, Frames};

use crate::session::Session;
use crate::session::geometry::Instrument;
use crate::session::workers::Workers;

/// The parts of a scan. A plan has a field for each that is present.
pub(super) const PARTS: [&str; 7] =
    ["counts", "line-integrals", "weights", "flats", "darks", "background", "angles"];

pub(super) fn field(part: &str) -> String {
    format!("scan-{part}")
}

/// Reads every value once, in less memory than a slab of this height takes.
pub(super) fn checksums(session: &mut Session, slab_height: usize) -> Result<Fields> {
    let options = &session.plan()?.options;
    let reading = Reading {
        rows_at_once: slab_height.div_ceil(options.value(BIN) as usize),
        skips_unreadable: options.is_set(ROWS),
    };
    let mut workers = Workers::start(options.value(THREADS) as usize)?;
    let angles = match &session.geometry.instrument {
        Instrument::Transmission { angles, .. } => {
            let poses = session.geometry.poses.iter().flat_map(|pose| pose.numbers());
            let shifts = session.geometry.shifts.as_flattened().iter().copied();
            let numbers = angles.iter().copied().chain(poses).chain(shifts);
            Some(format!("{:08x}", crc(numbers.map(|number| number as f32))))
        }
        _ => None,
    };
    let scan = &session.data.scan;
    let mut sums = Vec::new();
    workers.run(|| {
        for stack in [&scan.counts, &scan.line_integrals, &scan.weights] {
            sums.push(stack.as_deref().map(|frames| reading.stack(frames)).transpose()?);
        }
        for field in [&scan.flats, &scan.darks, &scan.background] {
            sums.push(field.as_ref().map(|field| reading.field(field)).transpose()?);
        }
        Ok(())
    })?;
    sums.push(angles);
    Ok(PARTS.into_iter().zip(sums).filter_map(|(part, sum)| Some((field(part), sum?))).collect())
}

struct Reading {
    /// Bands of rows are how slabs read too, so no way of chunking a file costs more here.
    rows_at_once: usize,
    /// A run on some rows must not fail for damage in others. A slab reports any in its own.
    skips_unreadable: bool,
}

impl Reading {
    fn field(&self, field: &Field) -> Result<String> {
        Ok(match field {
            Field::Constant(value) => format!("constant {value}"),
            Field::Frames { frames, taken_after: None } => self.stack(&**frames)?,
            Field::Frames { frames, taken_after: Some(views) } => {
                let times = crc(views.iter().map(|view| *view as f32));
                format!("{} {times:08x}", self.stack(&**frames)?)
            }
        })
    }

    /// The shape, and the sum over each row n of each frame of `(2 n + 1) * crc(row)`, which comes
    /// out the same in any order of reading.
    fn stack(&self, stack: &dyn Frames) -> Result<String> {
        let [frames, rows, channels] = stack.shape();
        let saturation = stack.saturation().unwrap_or(f32::INFINITY);
        let unsaturated = |value: &f32| if *value < saturation { *value } else { f32::INFINITY };
        let mut buffer = filled(frames * self.rows_at_once.min(rows) * channels, 0.0)?;
        let mut sum = 0u64;
        for first in (0..rows).step_by(self.rows_at_once) {
            let height = self.rows_at_once.min(rows - first);
            let band = &mut buffer[..frames * height * channels];
            match stack.read(0..frames, first..first + height, band) {
                Err(_) if self.skips_unreadable => continue,
                read => read?,
            }
            let term = |(index, row): (usize, &[f32])| {
                let n = (index / height * rows + first + index % height) as u64;
                (2 * n + 1).wrapping_mul(crc(row.iter().map(unsaturated)).into())
            };
            let terms = band.par_chunks(channels.max(1)).enumerate().map(term);
            sum = sum.wrapping_add(terms.reduce(|| 0, u64::wrapping_add));
        }
        Ok(format!("{frames}x{rows}x{channels} {sum:016x}"))
    }
}

/// The CRC-32 of little-endian floats.
fn crc(values: impl Iterator<Item = f32>) -> u32 {
    crc32fast::hash(values.map(f32::to_le_bytes).collect::<Vec<_>>().as_flattened())
}
