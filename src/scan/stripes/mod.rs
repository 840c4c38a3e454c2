//! The stripes that a detector's gain errors draw down the sinograms of a band of rows.
//!
//! A pixel's offset is the sum of two parts. One has a Gaussian [`prior`] in each of the band's
//! [`modes`]. The other is 0 unless the pixel is faulty, and then has a large variance of its own.
//! `docs/calibration.md` states the model.

mod check;
mod edges;
mod modes;
mod prior;
mod profile;

pub(crate) use check::check;
use modes::{MOST_ROWS, Mirror, Modes};
use prior::Prior;
use profile::{FineVariance, Halves};
use tomostep_base::Result;
use tomostep_base::algebra::dot;
use tomostep_base::memory::{filled, reserved};

/// A narrower detector gets no offsets.
const LEAST_CHANNELS: usize = 8;

/// Stripes count only if their variance is this many times the noise's, over the root of the
/// channels. What chance could explain is left out, so that a clean scan is left alone.
const BEYOND_CHANCE: f64 = 14.0;

/// A variance of line integrals below this is only their rounding.
const ROUNDING: f64 = 1e-14;

/// Every mode gets at least this share of the band's variance.
const LEAST_SHARE: f64 = 0.1;

/// Steps of conjugate gradients in one update.
const INNER_STEPS: usize = 6;

/// No offset moves farther at once, so that a Newton step is safe under the Poisson likelihood.
const LONGEST_STEP: f64 = 0.1;

/// The image gives up a ring only a little in each pass, so offsets overshoot to lead it. Below 2,
/// the cost still falls.
const RELAXATION: f64 = 1.85;

/// Arrays are (row, channel) unless they are said to be in modes.
pub struct Stripes {
    /// What [`Self::estimate`] or [`Self::update`] is given, and uses up.
    pub input: [Vec<f64>; 2],
    /// The two parts of the offsets: from small gain errors, and from faulty pixels.
    pub gains: Vec<f64>,
    pub faults: Vec<f64>,
    fault_variances: Vec<f64>,
    /// If not, `gains` stay 0.
    has_stripes: bool,
    modes: Modes,
    priors: Vec<Prior>,
    cost: f64,
    scratch: [Vec<f64>; 5],
    line: Vec<f64>,
}

impl Stripes {
    pub const MOST_ROWS: usize = MOST_ROWS;

    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        let array = || filled(rows * channels, 0.0);
        let mut priors = reserved(rows)?;
        for _ in 0..rows {
            priors.push(Prior::new(channels)?);
        }
        Ok(Self {
            input: [array()?, array()?],
            gains: array()?,
            faults: array()?,
            fault_variances: array()?,
            has_stripes: false,
            modes: Modes::new(rows, channels),
            priors,
            cost: 0.0,
            scratch: [array()?, array()?, array()?, array()?, array()?],
            line: filled(channels, 0.0)?,
        })
    }

    /// At most this, for each row.
    pub fn bytes(channels: usize) -> usize {
        // The input, both parts, the variances, the scratch, one line, and the precisions.
        const ARRAYS: usize = 2 + 2 + 1 + 5 + 1 + 2;
        ARRAYS * channels * size_of::<f64>() + size_of::<Self>()
    }

    /// The priors' part of the cost.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// Sets the priors and first offsets. The input is each pixel's mean line integral in the two
    /// halves of the scan.
    pub fn estimate(&mut self, center: f64) {
        let channels = self.modes.channels;
        if channels < LEAST_CHANNELS {
            return;
        }
        let band = self.take_out_faults(center);
        let chance = BEYOND_CHANCE * band.noise / (channels as f64).sqrt();
        self.has_stripes = band.stripes() > chance.max(ROUNDING);
        if self.has_stripes {
            self.fit_priors(Mirror::about(center), band);
        }
        self.adopt_offsets();
    }

    fn fit_priors(&mut self, mirror: Mirror, band: FineVariance) {
        let [profiles, second_halves, offsets, even, odd] = &mut self.scratch;
        let channels = self.modes.channels;
        let span = |mode: usize| mode * channels..(mode + 1) * channels;
        self.modes.transform(&self.input[0], profiles);
        self.modes.transform(&self.input[1], second_halves);
        let mut fine_variances = [FineVariance::default(); MOST_ROWS];
        for (mode, fine_variance) in fine_variances[..self.priors.len()].iter_mut().enumerate() {
            let (profile, second) = (&mut profiles[span(mode)], &second_halves[span(mode)]);
            *fine_variance = Halves([profile, second]).fine_variance(&mut self.line);
            fine_variance.total =
                fine_variance.total.max(fine_variance.noise + LEAST_SHARE * band.stripes());
            profile.iter_mut().zip(second).for_each(|(a, b)| *a = (*a + b) / 2.0);
            let sharpness = [&mut even[span(mode)], &mut odd[span(mode)]];
            edges::measure(profile, fine_variance.total, mirror, sharpness);
        }
        edges::share_among_modes(even, channels);
        edges::share_among_modes(odd, channels);
        for (mode, (prior, fine_variance)) in self.priors.iter_mut().zip(fine_variances).enumerate()
        {
            let sharpness = [&even[span(mode)], &odd[span(mode)]];
            let (profile, offsets) = (&profiles[span(mode)], &mut offsets[span(mode)]);
            prior.fit(profile, fine_variance, mirror, sharpness, offsets, &mut self.line);
        }
        self.modes.transform_back(offsets, &mut self.gains);
    }

    /// Returns the mean fine variance of the rows.
    fn take_out_faults(&mut self, center: f64) -> FineVariance {
        let (channels, rows) = (self.modes.channels, self.priors.len() as f64);
        let mut band = FineVariance::default();
        for (row, faults) in self.faults.chunks_exact_mut(channels).enumerate() {
            let halves =
                Halves(self.input.each_ref().map(|half| &half[row * channels..][..channels]));
            let fine_variance = halves.fine_variance(&mut self.line);
            for (channel, fault) in faults.iter_mut().enumerate() {
                *fault = halves.fault(channel, center, fine_variance);
            }
            band.total += fine_variance.total / rows;
            band.noise += fine_variance.noise / rows;
        }
        self.input.iter_mut().for_each(|half| add(half, -1.0, &self.faults));
        self.fault_variances.iter_mut().zip(&self.faults).for_each(|(v, fault)| *v = fault * fault);
        band
    }

    /// Clears the offsets that the priors rule out, and brings the cost in line with the rest.
    pub fn adopt_offsets(&mut self) {
        self.cost = 0.0;
        for (fault, &variance) in self.faults.iter_mut().zip(&self.fault_variances) {
            match variance > 0.0 {
                true => self.cost += *fault * *fault / variance / 2.0,
                false => *fault = 0.0,
            }
        }
        if !self.has_stripes {
            return self.gains.fill(0.0);
        }
        let [offsets, gradient, ..] = &mut self.scratch;
        self.modes.transform(&self.gains, offsets);
        each_mode(&self.priors, offsets, gradient, Prior::gradient);
        self.cost += dot(offsets, gradient) / 2.0;
    }

    /// Moves the offsets past their minimum for the present image, by a relaxed Newton step. The
    /// input is the data term's negative gradient `g` in each offset, and its curvature `c`.
    ///
    /// A fault `f` of variance `v` belongs to one pixel, so it is eliminated first:
    ///
    /// ```text
    /// g' = (g + c f) / (1 + v c),  c' = c / (1 + v c)
    /// (diag(c') + Q) step = g' - Q gains
    /// new f = v (g' - c' step)
    /// ```
    pub fn update(&mut self) {
        let [negative_gradient, curvature] = &mut self.input;
        for (pixel, (g, c)) in negative_gradient.iter_mut().zip(curvature).enumerate() {
            let factor = 1.0 / (1.0 + self.fault_variances[pixel] * *c);
            *g = (*g + *c * self.faults[pixel]) * factor;
            *c *= factor;
        }
        self.solve_gains();
        let [gain_steps, fault_steps, ..] = &mut self.scratch;
        let [negative_gradient, curvature] = &self.input;
        let mut longest: f64 = 0.0;
        for (pixel, (step, gain_step)) in fault_steps.iter_mut().zip(&*gain_steps).enumerate() {
            let remainder = negative_gradient[pixel] - curvature[pixel] * gain_step;
            *step = self.fault_variances[pixel] * remainder - self.faults[pixel];
            longest = longest.max((*step + gain_step).abs());
        }
        let step_length = RELAXATION.min(LONGEST_STEP / longest);
        add(&mut self.gains, step_length, gain_steps);
        add(&mut self.faults, step_length, fault_steps);
        self.adopt_offsets();
    }

    /// Puts Newton's step for `gains` in the first scratch array. Preconditioned conjugate
    /// gradients, in modes: wherever they stop, the step is the best along its own line, so it may
    /// be relaxed.
    fn solve_gains(&mut self) {
        let Self {
            input: [negative_gradient, curvature], modes, priors, line: mean_curvature, ..
        } = self;
        let [steps, residual, direction, product, spare] = &mut self.scratch;
        steps.fill(0.0);
        if !self.has_stripes {
            return;
        }
        mean_curvature.fill(0.0);
        for row in curvature.chunks_exact(modes.channels) {
            add(mean_curvature, 1.0 / priors.len() as f64, row);
        }
        modes.transform(&self.gains, spare);
        each_mode(priors, spare, product, Prior::gradient);
        modes.transform(negative_gradient, residual);
        add(residual, -1.0, product);
        direction.fill(0.0);
        let mut last_squared_residual = 1.0;
        for _ in 0..INNER_STEPS {
            each_mode(priors, residual, spare, |prior, residual, out| {
                prior.precondition(residual, mean_curvature, out);
            });
            let squared_residual = dot(residual, spare);
            if squared_residual < f64::MIN_POSITIVE {
                break;
            }
            let conjugation = squared_residual / last_squared_residual;
            direction.iter_mut().zip(&*spare).for_each(|(d, new)| *d = new + conjugation * *d);
            last_squared_residual = squared_residual;

            // product = (diag(curvature) + Q) direction; the curvature is diagonal in rows.
            modes.transform_back(direction, spare);
            spare.iter_mut().zip(&*curvature).for_each(|(value, curvature)| *value *= curvature);
            modes.transform(spare, product);
            each_mode(priors, direction, spare, Prior::gradient);
            add(product, 1.0, spare);
            let length = squared_residual / dot(direction, product);
            add(steps, length, direction);
            add(residual, -length, product);
        }
        modes.transform_back(steps, spare);
        std::mem::swap(steps, spare);
    }
}

fn each_mode(
    priors: &[Prior],
    from: &[f64],
    to: &mut [f64],
    apply: impl Fn(&Prior, &[f64], &mut [f64]),
) {
    let channels = from.len() / priors.len();
    let lines = from.chunks_exact(channels).zip(to.chunks_exact_mut(channels));
    priors.iter().zip(lines).for_each(|(prior, (from, to))| apply(prior, from, to));
}

fn add(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}
