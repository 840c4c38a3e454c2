//! The polynomial that makes the main material of an object even (Kachelriess et al. 2006).
//!
//! ```text
//! reconstruct the powers p, p^2 and p^3 of the line integrals by FBP
//! repeat:
//!     find the pixels that lie well within the main material, or within air
//!     fit the sum of those images that is 1 in the material and 0 in the air
//! ```

use std::array::from_fn;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_geometry::{Grid, Scanner};
use tomostep_options::Options;
use tomostep_options::table::{BEAM_HARDENING, FIT_HARDENING, SCREEN, TRUSTED_LINE};
use tomostep_scan::{Scan, Survey};
use tomostep_solver::{Problem, StopToken};

use super::super::model::half_width;
use super::slice::{Slice, SliceSetting, rows_to_try};

const DEGREE: usize = 3;
const ROUNDS: usize = 3;
const CUTOFF: f64 = 0.7;

/// The most rows, channels and views that are used: for a fit, and for a glance at every scan.
const FOR_FIT: [usize; 3] = [3, 512, 1024];
const FOR_GLANCE: [usize; 3] = [1, 128, 128];
const LEAST_CHANNELS: usize = 32;

/// Over the main material's level: the values of air, of that material, and of dense metal.
const AIR: f32 = 0.3;
const MATERIAL: std::ops::Range<f32> = 0.6..1.6;
const DENSE: f32 = 4.0;

/// A pixel lies well within a class if all within this distance belong to it.
const EROSION: usize = 2;

/// Pixels are averaged in blocks of this side, or the fit would go by their noise.
const BLOCK: usize = 8;
const LEAST_BLOCKS: usize = 16;

/// A curve stands if it removes this share of the unevenness, and this much of the material's level.
/// A finding needs more of both.
const ENOUGH_FOR_FIT: [f64; 2] = [0.3, 0.005];
const ENOUGH_FOR_FINDING: [f64; 2] = [0.5, 0.03];

/// A further power must leave less than this share of the unevenness.
const BETTER: f64 = 0.9;

pub(in super::super) fn is_wanted(options: &Options) -> bool {
    options.flag(FIT_HARDENING) && !options.is_set(BEAM_HARDENING)
}

/// Fits the curve if that is asked for, and otherwise looks whether it should be.
pub(in super::super) fn settle(
    (scan, survey): (&Scan, &mut Survey),
    scanner: &Scanner,
    setting: Option<&SliceSetting>,
    options: &mut Options,
    warnings: &Warnings,
) -> Result<()> {
    if is_wanted(options) {
        fit(survey, scanner, setting, options, warnings)?;
        return survey.read_sample_again(scan, options);
    }
    let looks = options.flag(SCREEN) && !options.is_set(BEAM_HARDENING);
    setting.filter(|_| looks).map_or(Ok(()), |setting| check(survey, scanner, setting, warnings))
}

/// Sets `beam-hardening`, and `trusted-line` if the object holds dense metal.
fn fit(
    survey: &Survey,
    scanner: &Scanner,
    setting: Option<&SliceSetting>,
    options: &mut Options,
    warnings: &Warnings,
) -> Result<()> {
    let found = setting.map(|it| estimate(survey, scanner, it, FOR_FIT)).transpose()?.flatten();
    let Some(found) = found else {
        warnings.report(finding!(
            Hardening,
            "no hardening is corrected: the fit needs a level slice through an object that fits \
             the detector and has broad parts of one material; give 'beam-hardening' from such a scan"
        ));
        return options.set_text(BEAM_HARDENING, "1");
    };
    let curve = if found.exceeds(ENOUGH_FOR_FIT) { &found.coefficients[..] } else { &[1.0] };
    let spelled: Vec<_> = curve.iter().map(|&it| (it as f32).to_string()).collect();
    options.set_text(BEAM_HARDENING, &spelled.join(","))?;
    match found.longest_line.filter(|_| curve.len() > 1 && !options.is_set(TRUSTED_LINE)) {
        Some(line) => options.set_number(TRUSTED_LINE, f64::from(line)),
        None => Ok(()),
    }
}

/// Offers the fit if a coarse image shows cupping.
fn check(
    survey: &Survey,
    scanner: &Scanner,
    setting: &SliceSetting,
    warnings: &Warnings,
) -> Result<()> {
    let found = estimate(survey, scanner, setting, FOR_GLANCE)?;
    if let Some(found) = found.filter(|it| it.exceeds(ENOUGH_FOR_FINDING)) {
        let doubt = finding!(
            Hardening,
            "the object is darker within than at its rim, as beam hardening makes it, by about {:.0}%",
            100.0 * found.cupping
        );
        warnings.report(doubt.offer("fit-hardening", "on"));
    }
    Ok(())
}

struct Estimate {
    /// Of p, p^2, ..., the first being 1.
    coefficients: Vec<f64>,
    /// The share of the unevenness that the curve removes, and that over the material's level.
    explained: f64,
    cupping: f64,
    /// If there is dense metal, the longest corrected line integral that could miss it.
    longest_line: Option<f32>,
}

impl Estimate {
    fn exceeds(&self, [explained, cupping]: [f64; 2]) -> bool {
        self.explained > explained && self.cupping > cupping
    }
}

/// One slice's images of the powers of p.
type Powers = [Vec<f32>; DEGREE];

fn estimate(
    survey: &Survey,
    whole: &Scanner,
    setting: &SliceSetting,
    [rows, channels, views]: [usize; 3],
) -> Result<Option<Estimate>> {
    if survey.object_reach > survey.reach || whole.channels < LEAST_CHANNELS {
        return Ok(None);
    }
    let bin = whole.channels.div_ceil(channels);
    let used: Vec<_> = (0..whole.views()).filter(|&view| survey.sample.is_usable(view)).collect();
    let used: Vec<_> = used.iter().copied().step_by(used.len().div_ceil(views)).collect();
    let (mut slices, mut longest, mut last) = (Vec::new(), 0f32, None);
    let (mut has_metal, mut longest_clean) = (false, 0f32);
    let chosen: [_; FOR_FIT[0]] = rows_to_try(&survey.sample, &survey.sample_rows, whole);
    for row in chosen.into_iter().flatten().take(rows) {
        let center = whole.center_of_row(survey.sample_rows[row]);
        let slice = last.insert(Slice::new(&binned(setting, survey, bin, center, &used), CUTOFF)?);
        let bins =
            |&view: &usize| survey.sample.lines[survey.sample.span(view, row)].chunks_exact(bin);
        let mean = |lines: &[f32]| lines.iter().sum::<f32>() / bin as f32;
        let mut lines: Vec<_> = used.iter().flat_map(bins).map(mean).collect();
        longest = lines.iter().copied().fold(longest, f32::max);
        has_metal |= bridge_metal(slice, &mut lines);
        longest_clean = lines.iter().copied().fold(longest_clean, f32::max);
        slices.push(from_fn(|power| reconstruct(slice, &lines, power as i32 + 1)));
    }
    let Some(slice) = last else { return Ok(None) };
    if slice.fbp.leaves_wedge(&slice.scanner) {
        return Ok(None);
    }
    let (grid, mut found) = (*slice.problem.projector.grid(), None);
    for _ in 0..ROUNDS {
        let curve = found.as_ref().map_or(&[1.0][..], |it: &Estimate| &it.coefficients);
        let images: Vec<_> = slices.iter().map(|powers| combine(powers, curve)).collect();
        let level = main_level(&images.concat());
        let mut equations = Equations::default();
        for (powers, image) in slices.iter().zip(&images) {
            equations.add(&grid, powers, image, level);
        }
        let Some(mut estimate) = equations.solve(f64::from(longest)) else { return Ok(None) };
        let terms = estimate.coefficients.iter().zip(1..);
        let corrected = terms.map(|(&c, power)| c as f32 * longest_clean.powi(power)).sum();
        estimate.longest_line = has_metal.then_some(corrected);

        found = Some(estimate);
    }
    Ok(found)
}

/// Some views, in bins of channels, and a grid of their size.
fn binned(
    setting: &SliceSetting,
    survey: &Survey,
    bin: usize,
    center: f64,
    views: &[usize],
) -> SliceSetting {
    let (fine, factor) = (&setting.scanner, bin as f64);
    let scanner = Scanner {
        angles: views.iter().map(|&view| fine.angles[view]).collect(),
        channels: fine.channels / bin,
        channel_size: fine.channel_size * factor,
        center: (center + 0.5) / factor - 0.5,
        ..fine.clone()
    };
    let size = (2.0 * survey.reach / scanner.channel_at_axis()) as usize;
    let grid = Grid::centered([1, size, size], scanner.channel_at_axis()).inscribed();
    SliceSetting { half_width: half_width(&scanner, survey.reach), scanner, grid, ..*setting }
}

fn reconstruct(slice: &mut Slice, lines: &[f32], power: i32) -> Vec<f32> {
    let layout = slice.problem.projector.layout();
    for (view, lines) in lines.chunks_exact(slice.scanner.channels).enumerate() {
        let powers: Vec<_> = lines.iter().map(|line| line.powi(power)).collect();
        layout.put_frame(view, &powers, &mut slice.problem.rays.measured);
    }
    slice.fbp.take_views(&slice.scanner, layout, &|_| true);
    slice.invert(&StopToken::default());
    slice.problem.image.clone()
}

fn combine(powers: &Powers, curve: &[f64]) -> Vec<f32> {
    let value = |pixel: usize| curve.iter().zip(powers).map(|(&c, it)| c as f32 * it[pixel]).sum();
    (0..powers[0].len()).map(value).collect()
}

/// The median of the values that are more than half of it.
fn main_level(values: &[f32]) -> f32 {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f32::total_cmp);
    let median_above = |least: f32| {
        sorted
            [sorted.partition_point(|&it| it < least).midpoint(sorted.len()).min(sorted.len() - 1)]
    };
    let mean = values.iter().sum::<f32>() / values.len() as f32;
    (0..ROUNDS).fold(median_above(mean), |level, _| median_above(level / 2.0))
}

/// Replaces the rays through dense metal by a line between those beside them, since one curve
/// cannot serve two materials. Returns whether there is any.
fn bridge_metal(slice: &mut Slice, lines: &mut [f32]) -> bool {
    let image = reconstruct(slice, lines, 1);
    let least = DENSE * main_level(&image);
    let metal: Vec<_> = image.iter().map(|&value| f32::from(value > least)).collect();
    if !metal.contains(&1.0) {
        return false;
    }
    let Problem { projector, rays, volume_projector, .. } = &mut slice.problem;
    volume_projector.project(&**projector, &metal, &mut rays.residual, || false);
    let mut chords = vec![0.0; slice.scanner.channels];
    for (view, lines) in lines.chunks_exact_mut(chords.len()).enumerate() {
        projector.layout().get_frame(view, &rays.residual, &mut chords);
        let mut start = 0;
        for run in chords.chunk_by(|a, b| (*a > 0.0) == (*b > 0.0)) {
            let (before, after) = (start.max(1) - 1, (start + run.len()).min(lines.len() - 1));
            let (first, step) =
                (lines[before], (lines[after] - lines[before]) / (run.len() + 1) as f32);
            for (line, steps) in
                lines[start..][..run.len()].iter_mut().zip(1..).filter(|_| run[0] > 0.0)
            {
                *line = first + step * steps as f32;
            }
            start += run.len();
        }
    }
    true
}

/// The normal equations of `sum of c(k) image(k) = 1` in the material, and 0 in the air.
#[derive(Default)]
struct Equations {
    products: [[f64; DEGREE]; DEGREE],
    targets: [f64; DEGREE],
    material_pixels: f64,
    material_blocks: usize,
}

impl Equations {
    fn add(&mut self, grid: &Grid, powers: &Powers, image: &[f32], level: f32) {
        let size = grid.columns;
        let lies_within = |row: usize, column: usize, class: &std::ops::Range<f32>| {
            let near = |at: usize| at - EROSION..=at + EROSION;
            near(row).all(|row| {
                let support = grid.support(row);
                near(column).all(|column| {
                    support.contains(&column)
                        && class.contains(&(image[row * size + column] / level))
                })
            })
        };
        let starts = || (EROSION..size.saturating_sub(EROSION + BLOCK)).step_by(BLOCK);
        for (top, left) in starts().flat_map(|top| starts().map(move |left| (top, left))) {
            for (class, target) in [(-AIR..AIR, 0.0), (MATERIAL, 1.0)] {
                let (mut sums, mut count) = ([0.0; DEGREE], 0.0);
                for (row, column) in
                    (0..BLOCK * BLOCK).map(|it| (top + it / BLOCK, left + it % BLOCK))
                {
                    if lies_within(row, column, &class) {
                        sums = from_fn(|k| sums[k] + f64::from(powers[k][row * size + column]));
                        count += 1.0;
                    }
                }
                if count >= BLOCK as f64 {
                    for j in 0..DEGREE {
                        self.products[j] =
                            from_fn(|k| self.products[j][k] + sums[j] * sums[k] / count);
                        self.targets[j] += target * sums[j];
                    }
                    self.material_pixels += target * count;
                    self.material_blocks += target as usize;
                }
            }
        }
    }

    /// The best curve that rises, and bends upward at first, up to the line integral `longest`.
    fn solve(&self, longest: f64) -> Option<Estimate> {
        const POINTS: usize = 32;
        if self.material_blocks < LEAST_BLOCKS {
            return None;
        }
        let (mut best, straight) = (vec![1.0], self.of_degree(1).1);
        let mut left = straight;
        for (curve, unevenness) in (2..=DEGREE).map(|degree| self.of_degree(degree)) {
            let slope = |p: f64| -> f64 {
                curve.iter().zip(1..).map(|(c, k)| f64::from(k) * c * p.powi(k - 1)).sum()
            };
            let steepens = |point| slope(longest * point as f64 / POINTS as f64) > curve[0];
            if unevenness < BETTER * left && curve[0] > 0.0 && (1..=POINTS).all(steepens) {
                (best, left) = (curve.iter().map(|it| it / curve[0]).collect(), unevenness);
            }
        }
        Some(Estimate {
            coefficients: best,
            explained: 1.0 - left / straight,
            cupping: ((straight - left) / self.material_pixels).sqrt(),
            longest_line: None,
        })
    }

    /// The coefficients, by elimination, and the sum of squares that they leave.
    fn of_degree(&self, degree: usize) -> (Vec<f64>, f64) {
        let (mut matrix, mut right) = (self.products, self.targets);
        for pivot in 0..degree {
            for row in (0..degree).filter(|&row| row != pivot) {
                let factor = matrix[row][pivot] / matrix[pivot][pivot];
                matrix[row] = from_fn(|k| matrix[row][k] - factor * matrix[pivot][k]);
                right[row] -= factor * right[pivot];
            }
        }
        let curve: Vec<_> = (0..degree).map(|k| right[k] / matrix[k][k]).collect();
        let fitted: f64 = curve.iter().zip(self.targets).map(|(c, target)| c * target).sum();
        (curve, self.material_pixels - fitted)
    }
}
