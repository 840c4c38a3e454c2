//! What went wrong in storing the counts: a sign that they do not have, or a ceiling.

use tomostep_base::memory::filled;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_options::Options;
use tomostep_options::table::{SATURATION, SCREEN};

use crate::frames::Frames;
use crate::sampling::MOST_SAMPLE_ROWS;
use crate::statistics::{quantile, spread};
use crate::stored::WRAP;
use crate::transmission::{Field, Scan};

/// So many views and flats are looked at.
const VIEWS: usize = 12;
const FLATS: usize = 2;

/// This share of the values is more than a few faulty pixels.
const NOTABLE_SHARE: f64 = 2e-3;

/// No detector's noise takes a count this far below 0.
const FAR_NEGATIVE: f32 = -1024.0;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Storage {
    /// Whether unsigned 16-bit counts were stored as signed.
    is_wrapped: bool,
    /// The level at which counts are piled up.
    ceiling: Option<f32>,
}

impl Storage {
    pub fn inspect(scan: &Scan, options: &Options, warnings: &Warnings) -> Result<Self> {
        let mut storage = Self::default();
        let Some(counts) =
            scan.counts.as_ref().filter(|_| options.flag(SCREEN) && scan.has_counts(options))
        else {
            return Ok(storage);
        };
        scan.check_shapes()?;
        let mut views = glimpse(&**counts, VIEWS)?;
        let flats = scan.flats.as_ref().and_then(Field::frames);
        let mut flats = flats.map_or(Ok(Vec::new()), |flats| glimpse(&**flats, FLATS))?;
        let mut known = counts.saturation();
        if known == Some(WRAP / 2.0 - 1.0) && [&views, &flats].into_iter().any(|it| is_wrapped(it))
        {
            (storage.is_wrapped, known) = (true, Some(WRAP - 1.0));
            views.iter_mut().chain(&mut flats).filter(|it| **it < 0.0).for_each(|it| *it += WRAP);
            warnings.report(finding!(
                Counts,
                "the brightest counts are far below 0, as unsigned ones are when stored as signed; \
                 they are read as unsigned"
            ));
        }
        if options.is_set(SATURATION) {
            return Ok(storage);
        }
        let known = known.into_iter().chain(scan.saturation).fold(f32::INFINITY, f32::min);
        let level = views
            .iter()
            .chain(&flats)
            .copied()
            .filter(|it| it.is_finite())
            .fold(0.0, f32::max)
            .min(known);
        let [of_views, of_flats] = [&views, &flats].map(|values| piled_share(values, level));
        if of_views < NOTABLE_SHARE || level <= 0.0 || level < known && !is_ceiling(&views, level) {
            if level == known && of_flats > NOTABLE_SHARE {
                warnings.report(finding!(
                    Saturation,
                    "{:.1}% of the flats' counts are clipped at {level}, and are left out",
                    100.0 * of_flats
                ));
            }
            return Ok(storage);
        }
        let percent = 100.0 * of_views;
        let flat_is_lower = match scan.flats {
            Some(Field::Constant(flat)) => flat < level,
            Some(Field::Frames { .. }) => of_flats < 0.5,
            None => false,
        };
        warnings.report(if flat_is_lower || level == known {
            storage.ceiling = Some(level);
            finding!(
                Saturation,
                "{percent:.1}% of the counts are clipped at {level}, and get no weight"
            )
        } else {
            finding!(
                Saturation,
                "{percent:.1}% of the counts are clipped at {level}, and so is the open beam, so \
                 attenuation comes out too low; scan with less exposure"
            )
        });
        Ok(storage)
    }

    pub fn apply(&self, scan: &Scan) -> Result<Scan> {
        let scan = if self.is_wrapped { scan.unwrapped()? } else { scan.clone() };
        Ok(Scan { saturation: self.ceiling.or(scan.saturation), ..scan })
    }
}

/// A few rows of a few frames.
fn glimpse(frames: &dyn Frames, count: usize) -> Result<Vec<f32>> {
    let [length, height, channels] = frames.shape();
    let rows: Vec<_> = spread(height, MOST_SAMPLE_ROWS).collect();
    let mut values = filled(count.min(length) * rows.len() * channels, 0.0)?;
    for (frame, out) in spread(length, count).zip(values.chunks_mut(rows.len() * channels)) {
        frames.read_rows(frame..frame + 1, &rows, out)?;
    }
    Ok(values)
}

/// The share of the values that meet a test along with the next, as those of no lone pixel do.
fn paired_share(values: &[f32], test: impl Fn(f32) -> bool) -> f64 {
    let pairs = values.windows(2).filter(|pair| test(pair[0]) && test(pair[1]));
    pairs.count() as f64 / values.len().max(1) as f64
}

fn piled_share(values: &[f32], level: f32) -> f64 {
    paired_share(values, |value| value >= level)
}

fn is_wrapped(values: &[f32]) -> bool {
    paired_share(values, |value| value < FAR_NEGATIVE) > NOTABLE_SHARE
}

/// Whether values piled up at a level were cut off there. Air piles up too, in data without noise.
fn is_ceiling(values: &[f32], level: f32) -> bool {
    const LEAST_SAMPLES: usize = 100;
    // A pile is this many times as high as the whole counts just below it.
    const LEAST_PILE: usize = 4;
    // For white noise: the differences' sizes over the noise's, and the least ratios that pass.
    const SECOND: f64 = 1.65;
    const FOURTH: f64 = 5.64;
    const LEAST_WHITENESS: f64 = 0.85;
    const LEAST_DECILE: f64 = 0.12;
    if level >= 255.0
        && level.fract() == 0.0
        && (level as u64).checked_add(1).is_some_and(u64::is_power_of_two)
    {
        return true;
    }
    let count = |at: f32| values.iter().filter(|&&value| value == at).count();
    if count(level) < LEAST_PILE * count(level - 1.0).max(count(level - 2.0)) {
        return false;
    }
    let below = || values.windows(5).filter(|five| five.iter().all(|&value| value < level));
    let sizes = |taps: [f32; 5]| -> Vec<f32> {
        below().map(|five| five.iter().zip(taps).map(|(a, b)| a * b).sum::<f32>().abs()).collect()
    };
    let (mut second, mut fourth) =
        (sizes([0.0, 1.0, -2.0, 1.0, 0.0]), sizes([1.0, -4.0, 6.0, -4.0, 1.0]));
    let noise = quantile(&mut fourth, 0.5) / FOURTH;
    let rounding =
        if values.iter().all(|value| value.fract() == 0.0) { 0.8 } else { 1e-5 * f64::from(level) };
    fourth.len() >= LEAST_SAMPLES
        && noise > rounding
        && noise > LEAST_WHITENESS * quantile(&mut second, 0.5) / SECOND
        && quantile(&mut fourth, 0.1) > LEAST_DECILE * FOURTH * noise
}
