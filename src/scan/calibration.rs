//! Reading a scan's frames as calibrated rays.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, parallel};
use tomostep_options::Options;
use tomostep_options::table::ZINGERS;

use super::fields::{FieldModel, FrameGroup, Normalization};
use super::frames::{Frames, mask_saturated};
use super::rays::{Converter, Piece, Rays, Weighting, ZINGER_DEVIATIONS};
use super::transmission::{Field, Scan};

/// Flats and darks are read in batches of about this many pixels.
const BATCH_PIXELS: usize = 1 << 21;

/// More than one dead pixel in this many gets a warning.
const PIXELS_PER_DEAD: usize = 20;

/// Over the number of other frames, this adds to the deviations that make a zinger.
const FEW_FRAMES_DEVIATIONS: f64 = 40.0;

/// Some rows of a scan, ready to be read.
pub struct Calibration {
    measured: Arc<dyn Frames>,
    rows: Range<usize>,
    converter: Converter,
    input: Input,
}

enum Input {
    Counts { dark: Vec<f32>, flat: FieldValues, background: Option<FieldValues> },
    Lines { weights: Option<Arc<dyn Frames>>, weighting: Weighting },
}

/// A field's raw value at each pixel and view.
enum FieldValues {
    PerView(Arc<dyn Frames>),
    /// Frames at ascending times, to interpolate between.
    Timed(Vec<(f32, Vec<f32>)>),
}

impl Calibration {
    pub(super) fn with(
        scan: &Scan,
        rows: Range<usize>,
        normalization: &Normalization,
        converter: Converter,
        options: &Options,
    ) -> Result<Self> {
        let measured = Arc::clone(scan.measurements()?);
        let [_, height, channels] = measured.shape();
        ensure!(
            !rows.is_empty() && rows.end <= height,
            Argument,
            "'rows' is {}:{}, but the scan has {height} rows",
            rows.start,
            rows.end
        );
        let values = |field: &Option<Field>, model| {
            let frames = field.as_ref().and_then(Field::frames);
            FieldValues::new(frames, model, &rows, channels, options.flag(ZINGERS))
        };
        let input = match normalization {
            Normalization::Lines(weighting) => {
                Input::Lines { weights: scan.weights.clone(), weighting: *weighting }
            }
            Normalization::Counts { dark: model, flat, background } => {
                let mut dark = filled(rows.len() * channels, 0.0)?;
                values(&scan.darks, model)?.read(0..1, &rows, &mut dark)?;
                let background = background.as_ref().map(|model| values(&scan.background, model));
                let flat = values(&scan.flats, flat)?;
                Input::Counts { dark, flat, background: background.transpose()? }
            }
        };
        Ok(Self { measured, rows, converter, input })
    }

    pub fn has_background(&self) -> bool {
        matches!(self.input, Input::Counts { background: Some(_), .. })
    }

    /// Reads these views into `piece`, which takes their shape.
    pub fn read(&self, views: Range<usize>, piece: &mut Piece) -> Result<()> {
        let (rows, channels) = (&self.rows, self.measured.shape()[2]);
        piece.resize([views.len(), rows.len(), channels], self.has_background())?;
        match &self.input {
            Input::Counts { flat, background, .. } => {
                self.measured.read(views.clone(), rows.clone(), &mut piece.counts)?;
                flat.read(views.clone(), rows, &mut piece.lines)?;
                if let Some(background) = background {
                    background.read(views, rows, &mut piece.background)?;
                }
            }
            Input::Lines { weights, .. } => {
                self.measured.read(views.clone(), rows.clone(), &mut piece.lines)?;
                if let Some(weights) = weights {
                    weights.read(views, rows.clone(), &mut piece.counts)?;
                }
            }
        }
        let saturation = self.measured.saturation().unwrap_or(f32::INFINITY);
        let convert = |index: usize, (counts, lines), background| {
            let rays = Rays { counts, lines, background };
            match &self.input {
                Input::Counts { dark, .. } => {
                    let dark = &dark[index % rows.len() * channels..][..channels];
                    self.converter.convert_counts(rays, dark, saturation);
                }
                Input::Lines { weighting, .. } => self.converter.convert_lines(rays, *weighting),
            }
        };
        let counts = piece.counts.par_chunks_mut(channels);
        let lines = counts.zip(piece.lines.par_chunks_mut(channels)).enumerate().with_min_len(8);
        if self.has_background() {
            let lines = lines.zip(piece.background.par_chunks_mut(channels));
            parallel::each(lines, |((index, line), background)| convert(index, line, background));
        } else {
            parallel::each(lines, |(index, line)| convert(index, line, &mut []));
        }
        Ok(())
    }

    pub(super) fn warn_of_dead_pixels(&self, warnings: &Warnings) {
        let Input::Counts { dark, flat: FieldValues::Timed(flats), .. } = &self.input else {
            return;
        };
        let lit = flats[0].1.iter().zip(dark).filter(|(flat, dark)| flat > dark).count();
        if lit < dark.len() - dark.len() / PIXELS_PER_DEAD {
            warnings.warn(format!(
                "at {} of {} detector pixels the flat is saturated or no brighter than the dark; \
                 their rays get no weight",
                dark.len() - lit,
                dark.len()
            ));
        }
    }
}

impl FieldValues {
    fn new(
        frames: Option<&Arc<dyn Frames>>,
        model: &FieldModel,
        rows: &Range<usize>,
        channels: usize,
        zingers: bool,
    ) -> Result<Self> {
        let frames = || frames.ok_or_else(|| error!(Internal, "the survey is of another scan"));
        Ok(match model {
            FieldModel::Constant(level) => {
                Self::Timed(vec![(0.0, filled(rows.len() * channels, *level)?)])
            }
            FieldModel::PerView => Self::PerView(Arc::clone(frames()?)),
            FieldModel::Groups(groups) => {
                let timed = |group: &FrameGroup| {
                    Ok((group.time, average(&**frames()?, &group.frames, rows, zingers)?))
                };
                Self::Timed(groups.iter().map(timed).collect::<Result<_>>()?)
            }
        })
    }

    fn read(&self, views: Range<usize>, rows: &Range<usize>, out: &mut [f32]) -> Result<()> {
        match self {
            Self::PerView(frames) => {
                frames.read(views, rows.clone(), out)?;
                mask_saturated(out, frames.saturation());
            }
            Self::Timed(frames) => {
                parallel::each(out.par_chunks_mut(frames[0].1.len()).zip(views), |(out, view)| {
                    interpolate(frames, view as f32, out);
                });
            }
        }
        Ok(())
    }
}

fn interpolate(frames: &[(f32, Vec<f32>)], time: f32, out: &mut [f32]) {
    let next = frames.partition_point(|frame| frame.0 < time);
    if next == 0 || next == frames.len() {
        return out.copy_from_slice(&frames[next.saturating_sub(1)].1);
    }
    let ((start, before), (end, after)) = (&frames[next - 1], &frames[next]);
    blend(before, after, (time - start) / (end - start), out);
}

pub(super) fn blend(before: &[f32], after: &[f32], share: f32, out: &mut [f32]) {
    for ((value, before), after) in out.iter_mut().zip(before).zip(after) {
        *value = before + share * (after - before);
    }
}

/// What one pixel read in several frames.
#[derive(Clone, Copy, Default)]
pub(super) struct PixelSums {
    sum: f64,
    squares: f64,
    count: f32,
    brightest: f32,
}

impl PixelSums {
    /// Passes over values that are saturated or not finite.
    pub fn add(&mut self, value: f32, saturation: f32) {
        if value.is_finite() && value < saturation {
            self.sum += f64::from(value);
            self.squares += f64::from(value).powi(2);
            self.brightest = if self.count == 0.0 { value } else { self.brightest.max(value) };
            self.count += 1.0;
        }
    }

    /// NaN if no value was usable. With `zingers`, without the brightest value if it stands alone.
    pub fn mean(&self, zingers: bool) -> f32 {
        let (others, brightest) = (f64::from(self.count) - 1.0, f64::from(self.brightest));
        if zingers && others >= 2.0 {
            let rest = (self.sum - brightest) / others;
            let variance = (self.squares - brightest * brightest) / others - rest * rest;
            // Few frames measure their own spread poorly, so the bar is higher for them.
            let deviations = f64::from(ZINGER_DEVIATIONS) + FEW_FRAMES_DEVIATIONS / others;
            if brightest - rest > deviations * variance.max(0.0).sqrt() {
                return rest as f32;
            }
        }
        (self.sum / f64::from(self.count)) as f32
    }
}

fn average(
    frames: &dyn Frames,
    chosen: &[usize],
    rows: &Range<usize>,
    zingers: bool,
) -> Result<Vec<f32>> {
    let pixels = rows.len() * frames.shape()[2];
    let saturation = frames.saturation().unwrap_or(f32::INFINITY);
    let batch = (BATCH_PIXELS / pixels).clamp(1, chosen.len());
    let (mut values, mut pixel_sums) =
        (filled(batch * pixels, 0.0)?, filled(pixels, PixelSums::default())?);
    for run in chosen.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(batch)) {
        let values = &mut values[..run.len() * pixels];
        frames.read(run[0]..run[0] + run.len(), rows.clone(), values)?;
        for frame in values.chunks_exact(pixels) {
            pixel_sums.iter_mut().zip(frame).for_each(|(sums, &value)| sums.add(value, saturation));
        }
    }
    values.truncate(pixels);
    values.shrink_to_fit();
    values.iter_mut().zip(&pixel_sums).for_each(|(value, sums)| *value = sums.mean(zingers));
    Ok(values)
}
