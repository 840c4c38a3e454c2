//! Whether the levels of the views, the flats and the darks make sense together.

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error, finding};

use crate::fields::load;
use crate::frames::Stack;
use crate::noise::NoiseLevel;
use crate::statistics::{mean, quantile, spread};
use crate::transmission::{Field, Scan};

/// About this many values give a quantile.
const MOST_VALUES: usize = 1 << 13;

/// A pixel is unlit if its flat is within this many deviations of the dark's noise, and within
/// these bounds on its share of the bright pixels' flat.
const UNLIT_DEVIATIONS: f64 = 5.0;
const UNLIT_SHARES: [f64; 2] = [0.005, 0.02];

/// The darks are too bright if this share of the counts lies far below them.
const BELOW_DARK_QUANTILE: f64 = 0.1;

/// Line integrals are below this, and air reads less than this share of the long ones.
const LONGEST_LINE: f64 = 30.0;
const AIR_SHARE: f64 = 0.5;

/// The raw levels of a sample of counts.
pub(crate) struct Levels {
    views: Stack,
    /// The darkest dark frame, and its noise.
    dark: Vec<f32>,
    dark_noise: f64,
    /// The brighter pixels' flat; NaN without flats.
    flat: f64,
}

impl Levels {
    pub fn measure(sample: &Scan) -> Result<Self> {
        let views = load(sample.measurements()?)?;
        let pixels = views.frame(0).len();
        let (dark, dark_noise) = match &sample.darks {
            None => (vec![0.0; pixels], 0.0),
            Some(Field::Constant(level)) => (vec![*level; pixels], 0.0),
            Some(Field::Frames { frames, .. }) => {
                let darks = load(frames)?;
                let level = |frame: &usize| mean(darks.frame(*frame).iter().copied());
                let darkest = (0..darks.shape[0]).min_by(|a, b| level(a).total_cmp(&level(b)));
                let dark = darks.frame(darkest.unwrap_or(0));
                let steps = dark.windows(2).map(|pair| (pair[1] - pair[0]).abs());
                (dark.to_vec(), rank(steps, 0.5))
            }
        };
        let flat = match &sample.flats {
            None => f64::NAN,
            Some(Field::Constant(level)) => f64::from(*level),
            Some(Field::Frames { frames, .. }) => {
                let flats = load(frames)?.values;
                rank(spread(flats.len(), MOST_VALUES + 1).map(|at| flats[at]), 0.95)
            }
        };
        Ok(Self { views, dark, dark_noise, flat })
    }

    /// The counts above the dark that this share of the rays fall short of.
    fn above_dark(&self, share: f64) -> f64 {
        let rays = spread(self.views.values.len(), MOST_VALUES - 1);
        rank(rays.map(|ray| self.views.values[ray] - self.dark[ray % self.dark.len()]), share)
    }

    /// The flat, above the dark, that a lit pixel has at least.
    pub fn least_flat(&self) -> f32 {
        let beam = (self.flat - rank(self.dark.iter().copied(), 0.5)).max(0.0);
        let [least, most] = UNLIT_SHARES.map(|share| share * beam);
        (UNLIT_DEVIATIONS * self.dark_noise).max(least).min(most) as f32
    }

    /// Refuses darks that are brighter than most of the views, and warns of those that are too bright.
    pub fn check_darks(&self, warnings: &Warnings) -> Result<bool> {
        let dark = rank(self.dark.iter().copied(), 0.5);
        let [low, middle, high] =
            [BELOW_DARK_QUANTILE, 0.5, 0.95].map(|share| self.above_dark(share));
        let margin = UNLIT_DEVIATIONS * self.dark_noise + 0.05 * (high - low);
        if !(dark > 0.0 && low < -margin && low < -0.05 * dark) {
            return Ok(false);
        }
        let message = format!(
            "the darks ({dark:.5} counts) are brighter than the object's shadow ({:.5}); was the \
             shutter open? Supply others with 'darks-from', or none",
            dark + low
        );
        if middle < -margin {
            return Err(error!(Data, "{message}")
                .about(FindingKind::Darks)
                .offer("darks-from", "none"));
        }
        warnings.report(finding!(Darks, "{message}").offer("darks-from", "none"));
        Ok(true)
    }

    /// Whether the values are small, and greatest in the object, as line integrals are.
    pub fn look_logged(&self) -> bool {
        let [views, rows, channels] = self.views.shape;
        let width = (channels / 32).max(1);
        let lines =
            spread(views * rows, 255).map(|line| &self.views.values[line * channels..][..channels]);
        let level = |first: usize, width: usize| {
            mean(lines.clone().map(|line| mean(line[first..first + width].iter().copied())))
        };
        let ends = level(0, width).max(level(channels - width, width));
        let middle = level(channels / 3, (channels / 3).max(1));
        let is_whole = || lines.clone().flatten().all(|value| value.fract() == 0.0);
        !self.flat.is_finite()
            && (0.0..LONGEST_LINE).contains(&middle)
            && ends < AIR_SHARE * middle
            && !is_whole()
    }
}

/// A quantile of the finite values.
fn rank(values: impl Iterator<Item = f32>, share: f64) -> f64 {
    quantile(&mut values.filter(|value| value.is_finite()).collect::<Vec<_>>(), share)
}

/// Warns if dim rays are quieter than photons would be: then some of their counts are no photons.
/// The object and the electronics can only add to their noise.
pub(crate) fn check_pedestal(
    [bright, dim]: [NoiseLevel; 2],
    gain: f64,
    warnings: &Warnings,
) -> bool {
    // The logarithm of fewer photons has another variance.
    const LEAST_PHOTONS: f64 = 30.0;
    const DEVIATIONS: f64 = 4.0;
    const LEAST_SHORTFALL: f64 = 0.1;
    // The gain makes the second product 1, but for the edges of the object.
    let ratio = dim.variance * dim.photons / (bright.variance * bright.photons).min(1.0);
    let chance = DEVIATIONS * bright.error.hypot(dim.error);
    let is_short = dim.photons > LEAST_PHOTONS
        && bright.photons > 1.5 * dim.photons
        && (0.1..1.0 - chance.max(LEAST_SHORTFALL)).contains(&ratio);
    if is_short {
        // ratio = (1 - pedestal / dim) / (1 - pedestal / bright)
        let pedestal = (1.0 - ratio) / (dim.photons.recip() - ratio / bright.photons) / gain;
        warnings.report(finding!(
            Darks,
            "there are no darks, but the noise shows a dark level of {pedestal:.3} counts or more, \
             so dense parts come out too light; supply darks, or their level, with 'darks-from'"
        ));
    }
    is_short
}
