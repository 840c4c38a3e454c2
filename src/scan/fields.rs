//! Deciding which flat and dark frames to believe, and how they apply to the views.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Finding, FindingKind, Result, error, finding};
use tomostep_options::{Options, choices};

use super::frames::{Frames, Stack};
use super::rays::Weighting;
use super::statistics::{mean, quantile};
use super::transmission::{Field, Scan};

/// Line integrals whose quantile is above this cannot come from counting photons.
const LONGEST_MEASURABLE: f64 = 14.0;
const LONG_QUANTILE: f64 = 0.95;

/// A frame agrees with others if its level is within this share of theirs, or within this many
/// times the noise. Without a clear majority, it must differ by the gross share to be left out.
pub(super) const AGREEMENT_SHARE: f64 = 0.1;
pub(super) const AGREEMENT_DEVIATIONS: f64 = 10.0;
const GROSS_SHARE: f64 = 0.6;

/// The quantiles that give the lower and the upper of two middle values.
const LOWER_MEDIAN: f64 = 0.499;
const UPPER_MEDIAN: f64 = 0.501;

/// A mean this many standard errors from 0 is no chance.
const SIGNIFICANT_DEVIATIONS: f64 = 6.0;

/// The beam flickers if the flats' levels scatter by this many times their noise, and this share.
const FLICKER_DEVIATIONS: f64 = 3.0;
const LEAST_FLICKER: f64 = 1e-3;

/// Two flats whose levels differ by less than this share of the beam are at one level.
const LEAST_CHANGE: f64 = 2e-3;

/// How a flat, dark or background at each view follows from its frames.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum FieldModel {
    Constant(f32),
    PerView,
    /// The means of groups of frames, interpolated between their times.
    Groups(Vec<FrameGroup>),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct FrameGroup {
    /// In views: view `v` is taken at time `v`.
    pub time: f32,
    pub frames: Vec<usize>,
}

/// The decisions for a whole scan, so that every slab of it is calibrated alike.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Normalization {
    Counts { dark: FieldModel, flat: FieldModel, background: Option<FieldModel> },
    Lines(Weighting),
}

impl Normalization {
    /// `sample` is a few rows of the scan.
    pub fn choose(sample: &Scan, options: &Options, warnings: &Warnings) -> Result<Self> {
        let mut measured = load(sample.measurements()?)?;
        if sample.counts.is_none() {
            return Ok(Self::Lines(weighting(sample, &mut measured.values, warnings)));
        }
        let (dark, dark_level) = match &sample.darks {
            None => (FieldModel::Constant(0.0), 0.0),
            Some(Field::Constant(level)) => (FieldModel::Constant(*level), f64::from(*level)),
            Some(Field::Frames { frames, .. }) => {
                let darks = load(frames)?;
                let kept = agreeing(&darks, (0..darks.shape[0]).collect(), None, warnings);
                let level = mean(kept.iter().map(|&frame| level(&darks, frame)));
                if level.is_finite() {
                    (averaged(kept), level)
                } else {
                    warnings.report(finding!(
                        Darks,
                        "the dark frames hold no values, so the dark is taken as 0"
                    ));
                    (FieldModel::Constant(0.0), 0.0)
                }
            }
        };
        let flat = match &sample.flats {
            None => None,
            Some(Field::Constant(level)) => {
                if f64::from(*level) <= dark_level {
                    let refusal = error!(
                        Data,
                        "the flat ({level}) is no brighter than the dark ({dark_level})"
                    );
                    return Err(refusal.about(FindingKind::Flats));
                }
                Some(FieldModel::Constant(*level))
            }
            Some(Field::Frames { frames, taken_after }) => {
                let flats = Flats { frames: load(frames)?, counts: &measured, dark_level };
                flats.model(taken_after.as_deref(), options, warnings)?
            }
        };
        let flat = flat.unwrap_or_else(|| {
            let air = air_level(&measured.values, measured.frame(0).len(), &mut Vec::new());
            warnings.report(finding!(
                Flats,
                "there is no usable flat field, so the brightest channels are taken for air, at \
                 {air:.5} counts; supply one with 'flats-from'"
            ));
            FieldModel::Constant(air)
        });
        let background = sample.background.as_ref().map(|field| match field {
            Field::Constant(level) => FieldModel::Constant(*level),
            Field::Frames { frames, .. } => match frames.shape()[0] {
                count if count == measured.shape[0] => FieldModel::PerView,
                count => averaged((0..count).collect()),
            },
        });
        Ok(Self::Counts { dark, flat, background })
    }
}

pub(super) fn load(frames: &Arc<dyn Frames>) -> Result<Stack> {
    Stack::excerpt(&**frames, &(0..frames.shape()[1]).collect::<Vec<_>>())
}

fn averaged(frames: Vec<usize>) -> FieldModel {
    FieldModel::Groups(vec![FrameGroup { time: 0.0, frames }])
}

/// The mean over a frame's pixels.
fn level(stack: &Stack, frame: usize) -> f64 {
    mean(stack.frame(frame).iter().copied())
}

fn weighting(scan: &Scan, lines: &mut Vec<f32>, warnings: &Warnings) -> Weighting {
    if scan.weights.is_some() {
        return Weighting::Given;
    }
    lines.retain(|line| line.is_finite());
    let long = quantile(lines, LONG_QUANTILE);
    if long > LONGEST_MEASURABLE {
        warnings.report(finding!(
            Weights,
            "line integrals of {long:.0} cannot come from counting photons, so all rays get the \
             same weight; if they differ, supply them with 'weights-from'"
        ));
        return Weighting::Equal;
    }
    Weighting::Transmission
}

/// The frames whose level agrees with most of the others'. Flats come with the dark's level.
fn agreeing(
    stack: &Stack,
    frames: Vec<usize>,
    dark_level: Option<f64>,
    warnings: &Warnings,
) -> Vec<usize> {
    let levels: Vec<_> = frames.iter().map(|&frame| level(stack, frame)).collect();
    // What goes wrong makes a dark brighter and a flat darker, which settles a tie.
    let (name, kind, middle) = match dark_level {
        Some(_) => ("flat", FindingKind::Flats, UPPER_MEDIAN),
        None => ("dark", FindingKind::Darks, LOWER_MEDIAN),
    };
    let usual = quantile(&mut levels.clone(), middle);
    let mut deviations: Vec<_> = levels.iter().map(|level| (level - usual).abs()).collect();
    let pixels = stack.frame(frames[0]);
    let pixel_noise = mean(pixels.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    let noise =
        quantile(&mut deviations, LOWER_MEDIAN).max(pixel_noise / (pixels.len() as f64).sqrt());
    let signal = (usual - dark_level.unwrap_or(0.0)).abs();
    let within = |share: f64| -> Vec<usize> {
        let tolerance = (AGREEMENT_DEVIATIONS * noise).max(share * signal);
        let near = frames.iter().zip(&levels).filter(|(_, l)| (*l - usual).abs() <= tolerance);
        near.map(|(&frame, _)| frame).collect()
    };
    // A clear majority is two thirds.
    let kept = Some(within(AGREEMENT_SHARE)).filter(|kept| 3 * kept.len() >= 2 * frames.len());
    let kept = kept.unwrap_or_else(|| within(GROSS_SHARE));
    match frames.iter().find(|frame| !kept.contains(frame)) {
        Some(&odd) if !kept.is_empty() => warnings.report(Finding::new(kind, format!(
            "{} of {} {name} frames differ from the rest and are left out: {name} {odd} averages \
             {:.1} counts, against {usual:.1}",
            frames.len() - kept.len(),
            frames.len(),
            level(stack, odd)
        ))),
        _ => return frames,
    }
    kept
}

struct Flats<'a> {
    frames: Stack,
    counts: &'a Stack,
    dark_level: f64,
}

impl Flats<'_> {
    /// `None` if no frame shows a beam.
    fn model(
        &self,
        taken_after: Option<&[usize]>,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Option<FieldModel>> {
        let (count, views) = (self.frames.shape[0], self.counts.shape[0]);
        let choice = options.choice();
        if choice == Some(choices::Flats::PerView) {
            if count != views {
                let refusal = error!(
                    Data,
                    "'flats' is per-view, but there are {count} flats for {views} views"
                );
                return Err(refusal
                    .about(FindingKind::Flats)
                    .offer("flats", choices::Flats::Average));
            }
            return Ok(Some(FieldModel::PerView));
        }
        let lit: Vec<_> =
            (0..count).filter(|&frame| level(&self.frames, frame) > self.dark_level).collect();
        if lit.is_empty() {
            return Ok(None);
        }
        if lit.len() < count {
            let blank = count - lit.len();
            warnings.report(finding!(
                Flats,
                "{blank} of {count} flat frames show no beam and are left out"
            ));
        } else if choice.is_none() && count == views && self.follow_the_views() {
            warnings.report(finding!(
                Flats,
                "there is one flat for each view, and each is applied to its own; if they do not \
                 belong to the views, set 'flats' to average"
            ));
            return Ok(Some(FieldModel::PerView));
        }
        let times = taken_after.filter(|times| times.len() == count && choice.is_none());
        let halves = choice.is_none().then(|| self.before_and_after(&lit)).flatten();
        let times = times.filter(|times| times[0] != times[count - 1]).or(halves.as_deref());
        let time = |frame: usize| times.map_or(0, |times| times[frame]);
        let groups: Vec<_> = lit
            .chunk_by(|&a, &b| time(a) == time(b))
            .map(|frames| FrameGroup {
                time: time(frames[0]) as f32 - 0.5,
                frames: agreeing(&self.frames, frames.to_vec(), Some(self.dark_level), warnings),
            })
            .collect();
        if groups.iter().any(|group| self.differ(&groups[0].frames, &group.frames)) {
            let [first, last] =
                [&groups[0], &groups[groups.len() - 1]].map(|group| self.beam(&group.frames));
            warnings.report(finding!(
                Flats,
                "the flats change during the scan (by {:+.1}% overall), so they are interpolated \
                 in time; for a plain mean, set 'flats' to average",
                100.0 * (last / first - 1.0)
            ));
            return Ok(Some(FieldModel::Groups(groups)));
        }
        Ok(Some(averaged(groups.into_iter().flat_map(|group| group.frames).collect())))
    }

    /// The mean level of some frames, above the dark.
    fn beam(&self, frames: &[usize]) -> f64 {
        mean(frames.iter().map(|&frame| level(&self.frames, frame))) - self.dark_level
    }

    /// Whether each flat belongs to its view: the beam varies, or the flats' changes from frame to
    /// frame show in the counts. Otherwise they differ by noise, which averaging removes.
    fn follow_the_views(&self) -> bool {
        let beams: Vec<_> = (0..self.frames.shape[0]).map(|frame| self.beam(&[frame])).collect();
        let usual = mean(beams.iter().copied());
        let mut deviations: Vec<_> = beams.iter().map(|beam| (beam - usual).abs()).collect();
        let pixels = self.frames.frame(0).len();
        let changes = |stack: &Stack, ray: usize| stack.values[ray + pixels] - stack.values[ray];
        let rays = 0..self.frames.values.len() - pixels;
        let noise = mean(rays.clone().map(|ray| changes(&self.frames, ray).powi(2))) / 2.0;
        let products = rays.map(|ray| changes(&self.frames, ray) * changes(self.counts, ray));
        let error = (mean(products.clone().map(|p| p * p)) / products.len() as f64).sqrt();
        let typical = quantile(&mut deviations, 0.5);
        let level_noise = (noise / pixels as f64).sqrt();
        let flickers = typical > (FLICKER_DEVIATIONS * level_noise).max(LEAST_FLICKER * usual);
        mean(products) > SIGNIFICANT_DEVIATIONS * error || flickers
    }

    /// Times for flats that carry none: half before the scan and half after it, if the halves
    /// differ and the air in the first and last views differs likewise.
    fn before_and_after(&self, lit: &[usize]) -> Option<Vec<usize>> {
        // The air is this quantile of the counts, in the first or last sixteenth of the views.
        const AIR_QUANTILE: f64 = 0.95;
        const PARTS: usize = 16;
        // The flats must drift by this share, and the air by about as much.
        const LEAST_DRIFT: f64 = 0.01;
        const ALIKE: Range<f64> = 0.6..1.5;
        let (count, views) = (self.frames.shape[0], self.counts.shape[0]);
        let (before, after) = lit.split_at(lit.partition_point(|&frame| frame < count / 2));
        let air = |first: usize| {
            let views = (first..first + views.div_ceil(PARTS)).map(|view| self.counts.frame(view));
            mean(views.map(|view| quantile(&mut view.to_vec(), AIR_QUANTILE))) - self.dark_level
        };
        let drift = (self.beam(after) / self.beam(before)).ln();
        let seen = (air(views - views.div_ceil(PARTS)) / air(0)).ln();
        let times = (0..count).map(|frame| if frame < count / 2 { 0 } else { views });
        (drift.abs() > LEAST_DRIFT && ALIKE.contains(&(seen / drift))).then(|| times.collect())
    }

    /// Whether the means of two sets of frames differ by more than their noise.
    fn differ(&self, first: &[usize], second: &[usize]) -> bool {
        let average = |frames: &[usize], pixel: usize| {
            mean(frames.iter().map(|&frame| self.frames.frame(frame)[pixel]))
        };
        let pixels = self.frames.frame(0).len();
        let change: Vec<_> =
            (0..pixels).map(|at| average(second, at) - average(first, at)).collect();
        let mut noise = f64::INFINITY;
        if let [a, b, ..] = *first {
            let pairs = self.frames.frame(a).iter().zip(self.frames.frame(b));
            let variance = mean(pairs.map(|(a, b)| (a - b).powi(2))) / 2.0;
            noise = variance * (1.0 / first.len() as f64 + 1.0 / second.len() as f64);
        }
        is_more_than_noise(change.iter().copied(), noise, self.beam(first))
    }
}

/// Whether the change from one flat to another is real. Its noise is what shows between
/// neighboring pixels, unless it is known to have less variance.
pub(super) fn is_more_than_noise(
    change: impl ExactSizeIterator<Item = f64> + Clone,
    variance: f64,
    beam: f64,
) -> bool {
    let steps = change.clone().zip(change.clone().skip(1)).map(|(a, b)| (a - b).powi(2));
    let variance = variance.min(mean(steps) / 2.0);
    let chance = SIGNIFICANT_DEVIATIONS * (variance / change.len() as f64).sqrt();
    mean(change.clone().map(|change| change * change)) > 2.0 * variance
        || mean(change).abs() > chance.max(LEAST_CHANGE * beam)
}

/// The level of the detector pixels that are brightest over all frames. `levels` is scratch.
pub(super) fn air_level(frames: &[f32], pixels: usize, levels: &mut Vec<f64>) -> f32 {
    const BRIGHT_QUANTILE: f64 = 0.98;
    const BRIGHT_DEVIATIONS: f64 = 4.0;
    let history = |pixel: usize| frames[pixel..].iter().step_by(pixels).map(|&c| f64::from(c));
    levels.clear();
    levels.extend((0..pixels).map(|pixel| mean(history(pixel))));
    let brightest = (0..pixels).filter(|&pixel| levels[pixel].is_finite());
    let Some(brightest) = brightest.max_by(|&a, &b| levels[a].total_cmp(&levels[b])) else {
        return f32::NAN;
    };
    let deviations = history(brightest).map(|count| (count - levels[brightest]).powi(2));
    let noise =
        (mean(deviations) / history(brightest).filter(|c| c.is_finite()).count() as f64).sqrt();
    levels.retain(|level| level.is_finite());
    // The brightest are also the luckiest, so all that lie within the noise of them count.
    let least = quantile(levels, BRIGHT_QUANTILE) - BRIGHT_DEVIATIONS * noise;
    levels.retain(|level| *level >= least);
    quantile(levels, 0.5) as f32
}
