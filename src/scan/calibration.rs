//! Reading a scan's frames as calibrated rays.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding, parallel};
use tomostep_options::Options;
use tomostep_options::table::{SCREEN, ZINGERS};

use super::averages::average;
use super::fields::{FieldModel, FrameGroup, Normalization};
use super::frames::{Frames, mask_saturated};
use super::rays::{Converter, Piece, Rays, Weighting};
use super::screening::{Screening, apply_mask, scale_flat};
use super::transmission::{Field, Scan};

/// Without screening, more than one unlit pixel in this many gets a warning.
const PIXELS_PER_UNLIT: usize = 20;

/// A flat of fewer photons than this may be no brighter than the dark by chance.
const SURE_PHOTONS: f32 = 50.0;

/// Some rows of a scan, ready to be read.
pub(super) struct Calibration {
    measured: Arc<dyn Frames>,
    rows: Range<usize>,
    converter: Converter,
    input: Input,
    /// The pixels that get no weight, and how many of them are worth a word for being unlit.
    pub mask: Vec<bool>,
    unlit: usize,
    /// The pixels of the flats and darks that had spots.
    pub spotted: usize,
    /// As in [`Screening`].
    offsets: Vec<f32>,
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
    pub fn with(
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
        let (drops_spots, mut spotted) = (options.flag(ZINGERS) || options.flag(SCREEN), 0);
        let mut values = |field: &Option<Field>, model| {
            let frames = field.as_ref().and_then(Field::frames);
            FieldValues::new(frames, model, &rows, channels, drops_spots.then_some(&mut spotted))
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
        let mut mask = filled(rows.len() * channels, false)?;
        if let Some(map) = &scan.bad_pixels {
            let mut marks = filled(mask.len(), 0.0)?;
            map.read(0..1, rows.clone(), &mut marks)?;
            mask.iter_mut().zip(marks).for_each(|(is_masked, mark)| *is_masked = mark != 0.0);
        }
        Ok(Self { measured, rows, converter, input, mask, unlit: 0, spotted, offsets: Vec::new() })
    }

    /// Scales or leaves out views, and masks unlit pixels, as was decided for the whole scan.
    pub fn screen(&mut self, screening: &Screening) {
        self.offsets.clone_from(&screening.offsets);
        let Input::Counts { dark, flat: FieldValues::Timed(flats), .. } = &self.input else {
            return;
        };
        let beams = || flats[0].1.iter().zip(dark).map(|(flat, dark)| flat - dark);
        for (beam, is_masked) in beams().zip(&mut self.mask) {
            let is_lit = beam > screening.least_flat;
            self.unlit += usize::from(!is_lit && !*is_masked);
            *is_masked |= !is_lit;
        }
        let is_sure = screening.rule.is_some()
            && beams().any(|beam| beam * self.converter.gain > SURE_PHOTONS);
        if !is_sure && self.unlit <= dark.len() / PIXELS_PER_UNLIT {
            self.unlit = 0;
        }
    }

    pub fn views(&self) -> usize {
        self.measured.shape()[0]
    }

    /// Gives a piece room for so many views.
    pub fn shape(&self, views: usize, piece: &mut Piece) -> Result<()> {
        let has_background = matches!(self.input, Input::Counts { background: Some(_), .. });
        piece.resize([views, self.rows.len(), self.measured.shape()[2]], has_background)
    }

    /// Reads these views into `piece`, which takes their shape.
    pub fn read(&self, views: Range<usize>, piece: &mut Piece) -> Result<()> {
        self.shape(views.len(), piece)?;
        self.read_into(views, piece, 0)
    }

    /// Reads these views into the rest of a piece, from its view `first` on.
    pub fn read_into(&self, views: Range<usize>, piece: &mut Piece, first: usize) -> Result<()> {
        if views.is_empty() {
            return Ok(());
        }
        let (rows, channels, start) = (&self.rows, piece.channels, piece.rays_of(first).start);
        let (counts, lines) = (&mut piece.counts[start..], &mut piece.lines[start..]);
        let backgrounds = piece.background.get_mut(start..).unwrap_or_default();
        match &self.input {
            Input::Counts { flat, background, .. } => {
                self.measured.read(views.clone(), rows.clone(), counts)?;
                flat.read(views.clone(), rows, lines)?;
                if let Some(background) = background {
                    background.read(views.clone(), rows, backgrounds)?;
                }
            }
            Input::Lines { weights, .. } => {
                self.measured.read(views.clone(), rows.clone(), lines)?;
                if let Some(weights) = weights {
                    weights.read(views.clone(), rows.clone(), counts)?;
                }
            }
        }
        let convert = |index: usize, (counts, lines), background| {
            let (view, row) = (views.start + index / rows.len(), index % rows.len());
            self.convert(
                view,
                row * channels..(row + 1) * channels,
                Rays { counts, lines, background },
            );
        };
        let lines = counts.par_chunks_mut(channels).zip(lines.par_chunks_mut(channels));
        let lines = lines.enumerate().with_min_len(8);
        if backgrounds.is_empty() {
            parallel::each(lines, |(index, line)| convert(index, line, &mut []));
        } else {
            let lines = lines.zip(backgrounds.par_chunks_mut(channels));
            parallel::each(lines, |((index, line), background)| convert(index, line, background));
        }
        Ok(())
    }

    fn convert(&self, view: usize, pixels: Range<usize>, rays: Rays) {
        let (offset, mask) =
            (self.offsets.get(view).copied().unwrap_or(0.0), &self.mask[pixels.clone()]);
        match &self.input {
            Input::Counts { dark, .. } => {
                apply_mask(rays.counts, mask);
                scale_flat(rays.lines, &dark[pixels.clone()], offset);
                let saturation = self.measured.saturation().unwrap_or(f32::INFINITY);
                self.converter.convert_counts(rays, &dark[pixels], saturation);
            }
            Input::Lines { weighting, .. } => {
                apply_mask(rays.lines, mask);
                rays.lines.iter_mut().for_each(|line| *line += offset);
                self.converter.convert_lines(rays, *weighting);
            }
        }
    }

    /// `place` names its rows.
    pub fn report_unlit(&self, place: &str, warnings: &Warnings) {
        if self.unlit > 0 {
            warnings.report(finding!(
                Pixels,
                "at {} of {} detector pixels in {place} the flat is saturated or no brighter than \
                 the dark; their rays get no weight",
                self.unlit,
                self.mask.len()
            ));
        }
    }
}

impl FieldValues {
    /// Spots are left out if they are to be counted in `spotted`.
    fn new(
        frames: Option<&Arc<dyn Frames>>,
        model: &FieldModel,
        rows: &Range<usize>,
        channels: usize,
        mut spotted: Option<&mut usize>,
    ) -> Result<Self> {
        let frames = || frames.ok_or_else(|| error!(Internal, "the survey is of another scan"));
        Ok(match model {
            FieldModel::Constant(level) => {
                Self::Timed(vec![(0.0, filled(rows.len() * channels, *level)?)])
            }
            FieldModel::PerView => Self::PerView(Arc::clone(frames()?)),
            FieldModel::Groups(groups) => {
                let timed = |group: &FrameGroup| {
                    let (mean, spots) =
                        average(&**frames()?, &group.frames, rows, spotted.is_some())?;
                    spotted.iter_mut().for_each(|spotted| **spotted += spots);
                    Ok((group.time, mean))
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
