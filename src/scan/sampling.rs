//! The few rows from which a whole scan's properties are measured: its sample.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::{Orbit, Scanner};

use crate::frames::Frames;
use crate::statistics::{mean, quantile, spread};
use crate::transmission::{Field, Scan};

/// A sample has about this many rays, within these bounds on its rows.
const SAMPLE_RAYS: usize = 1 << 20;
const LEAST_SAMPLE_ROWS: usize = 3;
pub(super) const MOST_SAMPLE_ROWS: usize = 8;

/// The object is looked for in so many views, each in so many bins across.
const LOOKS: usize = 3;
const BINS: usize = 64;

/// A row shows the object if it has this share of the greatest contrast.
const CONTRAST_SHARE: f64 = 0.15;

/// This share of the brightest flat is added to flats and views, so that unlit rows read as even.
const UNLIT_SHARE: f32 = 0.05;

/// Frames are read in bands of about this many pixels.
const BAND_PIXELS: usize = 1 << 20;

/// Rows may be taken for slices if the rays rise by less than this many radians.
const LEVEL_INCLINATION: f64 = 0.05;

/// Whether the rows may be taken for sinograms.
pub(super) fn is_level(scanner: &Scanner) -> bool {
    let Orbit { feed, inclination, poses, .. } = &scanner.orbit;
    *feed == 0.0 && inclination.abs() < LEVEL_INCLINATION && poses.is_empty()
}

/// The sample's rows, spread evenly over the detector. An odd count takes in a cone's middle plane.
pub(super) fn sample_rows([views, rows, channels]: [usize; 3]) -> Vec<usize> {
    let count = (SAMPLE_RAYS / (views * channels)).clamp(LEAST_SAMPLE_ROWS, MOST_SAMPLE_ROWS);
    spread(rows, if rows > count && count.is_multiple_of(2) { count - 1 } else { count }).collect()
}

/// The same rows, unless most of them miss the object. Then as many are spread over those that
/// show it.
pub(super) fn rows_with_object(scan: &Scan) -> Result<Vec<usize>> {
    let shape @ [_, height, channels] = scan.measurements()?.shape();
    let even = sample_rows(shape);
    if even.len() == height || channels < 2 * MOST_SAMPLE_ROWS {
        return Ok(even);
    }
    let contrasts = contrasts(scan)?;
    let least = CONTRAST_SHARE * contrasts.iter().copied().fold(0.0, f64::max);
    let shows_object = |row: &usize| contrasts[*row] >= least;
    if 2 * even.iter().copied().filter(shows_object).count() >= even.len() {
        return Ok(even);
    }
    let showing: Vec<_> = (0..height).filter(shows_object).collect();
    Ok(spread(showing.len(), even.len()).map(|index| showing[index]).collect())
}

/// For each row, how much a typical view varies along it.
fn contrasts(scan: &Scan) -> Result<Vec<f64>> {
    let views = scan.measurements()?;
    let [count, height, channels] = views.shape();
    let bins = channels / channels.div_ceil(BINS);
    let flats = scan.flats.as_ref().and_then(Field::frames).filter(|_| scan.counts.is_some());
    let flat = flats.map(|flats| binned(&**flats, flats.shape()[0] / 2)).transpose()?;
    let mut looks = Vec::new();
    for view in spread(count, LOOKS) {
        let mut values = binned(&**views, view)?;
        if let Some(flat) = flat.as_ref().filter(|flat| flat.len() == values.len()) {
            let floor = UNLIT_SHARE * flat.iter().copied().fold(0.0, f32::max);
            values.iter_mut().zip(flat).for_each(|(it, flat)| *it = (*it + floor) / (flat + floor));
        }
        looks.push(values.chunks(bins).map(contrast).collect::<Vec<_>>());
    }
    let typical = |row| quantile(&mut looks.iter().map(|it| it[row]).collect::<Vec<_>>(), 0.5);
    Ok((0..height).map(typical).collect())
}

/// The root of the covariance of neighboring bins, to which noise and lone pixels add nothing.
fn contrast(bins: &[f32]) -> f64 {
    let level = mean(bins.iter().copied());
    let products =
        bins.windows(2).map(|pair| (f64::from(pair[0]) - level) * (f64::from(pair[1]) - level));
    mean(products).max(0.0).sqrt()
}

/// One frame, as the means of at most [`BINS`] bins in each row.
fn binned(frames: &dyn Frames, frame: usize) -> Result<Vec<f32>> {
    let [_, height, channels] = frames.shape();
    let band = (BAND_PIXELS / channels).clamp(1, height);
    let (mut values, mut means) = (filled(band * channels, 0.0)?, Vec::new());
    for first in (0..height).step_by(band) {
        let rows = first..height.min(first + band);
        let values = &mut values[..rows.len() * channels];
        frames.read(frame..frame + 1, rows, values)?;
        let bins =
            values.chunks(channels).flat_map(|row| row.chunks_exact(channels.div_ceil(BINS)));
        means.extend(bins.map(|bin| mean(bin.iter().copied()) as f32));
    }
    Ok(means)
}
