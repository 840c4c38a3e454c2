//! Flats, darks and a background that a live session's data already hold.

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure};

use super::inbox::Inbox;
use super::samples::Samples;
use crate::frames::mask_saturated;
use crate::transmission::Field;

/// Shows each frame of a field to `visit`; a constant is one frame.
pub(super) fn each_frame(
    field: &Option<Field>,
    inbox: &Inbox,
    mut visit: impl FnMut(Samples) -> Result<()>,
) -> Result<()> {
    match field {
        None => Ok(()),
        Some(Field::Constant(level)) => {
            visit(Samples::F32(&filled(inbox.binning.detector.iter().product(), *level)?))
        }
        Some(Field::Frames { frames, .. }) => {
            let [count, rows, channels] = frames.shape();
            let (mut frame, saturation) = (filled(rows * channels, 0.0)?, frames.saturation());
            (0..count).try_for_each(|index| {
                frames.read(index..index + 1, 0..rows, &mut frame)?;
                mask_saturated(&mut frame, saturation);
                visit(Samples::F32(&frame))
            })
        }
    }
}

/// The mean background of the kept rows; empty if there is none.
pub(super) fn background(field: &Option<Field>, inbox: &Inbox, views: usize) -> Result<Vec<f32>> {
    let count = field.as_ref().and_then(Field::frames).map_or(1, |frames| frames.shape()[0]);
    ensure!(
        count == 1 || count != views,
        Unsupported,
        "a live session takes one background, not one for each view"
    );
    let pixels = if field.is_some() { inbox.rows.len() * inbox.binning.shape()[1] } else { 0 };
    let (mut mean, mut kept) = (filled(pixels, 0.0)?, filled(pixels, 0.0)?);
    each_frame(field, inbox, |frame| {
        inbox.copy_rows(frame.into(), inbox.admit(frame.into())?, &mut kept);
        mean.iter_mut().zip(&kept).for_each(|(mean, value)| *mean += value / count as f32);
        Ok(())
    })?;
    Ok(mean)
}
