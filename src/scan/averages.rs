//! The mean of flat or dark frames, without the spots in them.

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::filled;

use crate::frames::Frames;
use crate::rays::ZINGER_DEVIATIONS;
use crate::statistics::mean;

/// Frames are read in batches of about this many pixels.
const BATCH_PIXELS: usize = 1 << 21;

/// Over the number of other frames, this adds to the deviations that make a spot.
const FEW_FRAMES_DEVIATIONS: f64 = 40.0;

/// A spot also adds at least this share to the pixel's level.
const LEAST_SPOT_SHARE: f64 = 0.02;

/// This many neighbors pool their noise.
const POOLED_PIXELS: usize = 64;

/// What one pixel read in several frames.
#[derive(Clone, Copy, Default)]
pub(super) struct PixelSums {
    sum: f64,
    squares: f64,
    count: f32,
    /// The brightest value, and the next.
    brightest: [f32; 2],
}

impl PixelSums {
    /// Passes over values that are saturated or not finite.
    pub fn add(&mut self, value: f32, saturation: f32) {
        if value.is_finite() && value < saturation {
            self.sum += f64::from(value);
            self.squares += f64::from(value).powi(2);
            let [first, second] = if self.count == 0.0 { [f32::MIN; 2] } else { self.brightest };
            self.brightest = [first.max(value), second.max(first.min(value))];
            self.count += 1.0;
        }
    }

    /// The number, mean and standard deviation of the values without the brightest few.
    fn without(&self, brightest: usize) -> [f64; 3] {
        let left_out = self.brightest[..brightest].iter().map(|&value| f64::from(value));
        let count = f64::from(self.count) - brightest as f64;
        let mean = (self.sum - left_out.clone().sum::<f64>()) / count;
        let squares = self.squares - left_out.map(|value| value * value).sum::<f64>();
        [count, mean, (squares / count - mean * mean).max(0.0).sqrt()]
    }

    /// The mean without up to two values that stand far above the others, if there are any.
    fn without_spots(&self, least_noise: f64) -> Option<f64> {
        [2, 1].into_iter().filter(|&spots| self.count as usize > 2 * spots).find_map(|spots| {
            let [others, mean, noise] = self.without(spots);
            // Few frames measure their own spread poorly, so the bar is higher for them.
            let deviations = f64::from(ZINGER_DEVIATIONS) + FEW_FRAMES_DEVIATIONS / others;
            let bar = (deviations * noise.max(least_noise)).max(LEAST_SPOT_SHARE * mean.abs());
            (f64::from(self.brightest[spots - 1]) - mean > bar).then_some(mean)
        })
    }
}

/// Each pixel's mean, or NaN if no value was usable. Returns how many had spots that were left out.
pub(super) fn read_means(sums: &[PixelSums], drops_spots: bool, out: &mut [f32]) -> usize {
    let mut spotted = 0;
    for (sums, out) in sums.chunks(POOLED_PIXELS).zip(out.chunks_mut(POOLED_PIXELS)) {
        let noise = mean(sums.iter().filter(|it| it.count > 2.0).map(|it| it.without(1)[2]));
        // Whole counts that are nearly all alike show less noise than one step.
        let is_whole = sums.iter().all(|it| it.sum.fract() == 0.0);
        let noise = noise.max(if is_whole { 1.0 } else { 0.0 });
        for (sums, value) in sums.iter().zip(out) {
            let cleaned = drops_spots.then(|| sums.without_spots(noise)).flatten();
            spotted += usize::from(cleaned.is_some());
            *value = cleaned.unwrap_or(sums.sum / f64::from(sums.count)) as f32;
        }
    }
    spotted
}

/// The mean of some rows of the chosen frames, and how many of its pixels had spots.
pub(super) fn average(
    frames: &dyn Frames,
    chosen: &[usize],
    rows: &Range<usize>,
    drops_spots: bool,
) -> Result<(Vec<f32>, usize)> {
    let channels = frames.shape()[2];
    let pixels = rows.len() * channels;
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
    let rows = pixel_sums.chunks(channels).zip(values.chunks_mut(channels));
    let spotted = rows.map(|(sums, out)| read_means(sums, drops_spots, out)).sum();
    Ok((values, spotted))
}
