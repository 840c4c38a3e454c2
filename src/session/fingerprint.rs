//! Telling one scan from another of the same shape, by a few of its stored values.
//!
//! Checkpoints hold the result, so another formula would need another name in them.

use tomostep_options::Options;
use tomostep_options::table::{BIN, ROWS};

use super::Data;

const VIEWS: usize = 8;
const ROWS_OF_EACH: usize = 3;

/// The CRC-32 of a few rows of a few views, or of all optical amplitudes. `None` if the data hold
/// no measurements, or these cannot be read.
pub(super) fn fingerprint(data: &Data, options: &Options) -> Option<u32> {
    let mut crc = crc32fast::Hasher::new();
    if let Some(scan) = &data.optical {
        for fluence in scan.measured.as_ref()?.fluence(&Options::default()) {
            crc.update(&fluence.map_or(0.0, |it| it.norm() as f32).to_le_bytes());
        }
        return Some(crc.finalize());
    }
    let frames = data.scan.counts.as_ref().or(data.scan.line_integrals.as_ref())?;
    let [views, height, channels] = frames.shape();
    // Other rows may be damaged, and are no part of the problem.
    let chosen = options.range(ROWS).unwrap_or(0..usize::MAX);
    let [first, end] = [chosen.start, chosen.end]
        .map(|row| row.saturating_mul(options.value(BIN) as usize).min(height));
    let mut rows: Vec<_> =
        spread(end - first, ROWS_OF_EACH).map(|row| (first + row).min(height - 1)).collect();
    rows.dedup();
    let mut values = vec![0.0f32; rows.len() * channels];
    for view in spread(views, VIEWS) {
        frames.read_rows(view..view + 1, &rows, &mut values).ok()?;
        // A NaN may have any bits.
        values.iter().for_each(|value| crc.update(&value.min(f32::MAX).to_le_bytes()));
    }
    Some(crc.finalize())
}

/// The middles of equal parts of `0..total`.
fn spread(total: usize, parts: usize) -> impl Iterator<Item = usize> {
    (0..parts).map(move |part| (2 * part + 1) * total / (2 * parts))
}
