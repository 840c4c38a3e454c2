//! A picture of the middle slice.

use std::error::Error;
use std::fs;
use std::path::Path;

use tomostep_io::output::{Staged, cannot_write};

use crate::failure::Outcome;

/// The share of pixels at each end that the gray scale may clip, so that outliers do not flatten it.
const CLIPPED: f64 = 0.001;

/// Replaces `path` at once, so that a viewer that reloads it never finds half a picture.
/// With `skips_zeros`, pixels of 0 have no say in the gray scale.
pub fn write(path: &Path, slice: &[f32], columns: usize, skips_zeros: bool) -> Outcome {
    let staged = Staged::new(path, &[])?;
    encode(slice, columns, gray_scale(slice, skips_zeros))
        .and_then(|bytes| Ok(fs::write(staged.path(), bytes)?))
        .map_err(|cause| cannot_write(path, cause))?;
    Ok(staged.commit()?)
}

/// The values of black and white.
fn gray_scale(slice: &[f32], skips_zeros: bool) -> [f32; 2] {
    let mut ranked = slice.to_vec();
    ranked.retain(|value| !skips_zeros || *value != 0.0);
    let Some(last) = ranked.len().checked_sub(1) else { return [0.0; 2] };
    [CLIPPED, 1.0 - CLIPPED].map(|share| {
        let rank = (last as f64 * share).round() as usize;
        *ranked.select_nth_unstable_by(rank, f32::total_cmp).1
    })
}

fn encode(
    slice: &[f32],
    columns: usize,
    [black, white]: [f32; 2],
) -> Result<Vec<u8>, Box<dyn Error>> {
    let gray = |value: &f32| (255.0 * (value - black) / (white - black)).round() as u8;
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, columns as u32, (slice.len() / columns) as u32);
    encoder.add_text_chunk("Comment".into(), format!("black {black:e}, white {white:e}"))?;
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&slice.iter().map(gray).collect::<Vec<_>>())?;
    writer.finish()?;
    Ok(bytes)
}
