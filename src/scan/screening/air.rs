//! Whether the flats match the air at the ends of the views.
//!
//! Air that reads brighter than the flat admits of no doubt. Air that reads darker may be an
//! object that is wider than the detector, so its remedy is only offered.

use std::ops::Range;

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error, finding};
use tomostep_options::Options;
use tomostep_options::choices::Air;
use tomostep_options::table::SCREEN;

use super::light::{Light, Meter};
use crate::statistics::{mean, quantile, spread};

/// An offset matters from this share of the long line integrals on, and is no chance from this
/// many standard errors on.
const NOTABLE_SHARE: f64 = 0.005;
const DEVIATIONS: f64 = 6.0;

/// An offset that is only offered must be this many times as large.
const DOUBTFUL_FACTOR: f64 = 3.0;

/// Windows see the same air if they agree within this share of its offset.
const AGREEMENT_SHARE: f64 = 0.05;

/// A change in the beam shows in the whole view as it does in the air, within these factors.
const FOLLOWS: Range<f64> = 0.6..1.6;

/// So many views tell whether the ends are level.
const LEVEL_VIEWS: usize = 32;

/// One end of one row.
struct End {
    row: usize,
    side: usize,
    lit: Range<usize>,
    /// For each view.
    lights: Vec<Light>,
    /// Over all views.
    line: f64,
    /// Its error is that of a single flat, which no number of views averages away.
    error: f64,
}

/// The ends that are brightest, and so most likely air.
pub(crate) struct AirGauge<'a> {
    meter: Meter<'a>,
    ends: Vec<End>,
    /// Whether they are at least half of all ends.
    is_majority: bool,
    /// The least offset that matters.
    notable: f64,
}

impl<'a> AirGauge<'a> {
    /// `peak` is the size of the long line integrals.
    pub fn new(meter: Meter<'a>, peak: f64) -> Option<Self> {
        let (notable, mut ends) = (NOTABLE_SHARE * peak, Vec::new());
        for (row, lit) in (0..meter.sample.rows).filter_map(|row| Some((row, meter.lit(row)?))) {
            for (side, window) in meter.ends(&lit, 0).into_iter().enumerate() {
                let read = |view| meter.read(view, row, window.clone());
                let lights: Vec<_> = (0..meter.sample.views).map(read).collect();
                let total: Light = lights.iter().copied().sum();
                let error = (total.variance() * total.rays / window.len() as f64).sqrt();
                let line = total.line();
                ends.extend(line.is_finite().then(|| End {
                    row,
                    side,
                    lit: lit.clone(),
                    lights,
                    line,
                    error,
                }));
            }
        }
        let all = ends.len();
        let bright = quantile(&mut ends.iter().map(|end| end.line).collect::<Vec<_>>(), 0.2);
        let tolerance = notable + AGREEMENT_SHARE * bright.abs();
        ends.retain(|end| (end.line - bright).abs() <= tolerance + DEVIATIONS / 2.0 * end.error);
        let is_majority = 2 * ends.len() >= all;
        (!ends.is_empty()).then_some(Self { meter, ends, is_majority, notable })
    }

    /// The air's line integral over the whole scan.
    pub fn line(&self) -> f64 {
        self.ends.iter().flat_map(|end| end.lights.iter().copied()).sum::<Light>().line()
    }

    /// The same in a typical view, whatever is wrong with a few.
    pub fn usual_line(&self) -> f64 {
        let lines = (0..self.meter.sample.views).map(|view| self.of_view(view, None).line());
        quantile(&mut lines.filter(|line| line.is_finite()).collect::<Vec<_>>(), 0.5)
    }

    fn error(&self) -> f64 {
        self.ends.iter().map(|end| end.error.powi(-2)).sum::<f64>().sqrt().recip()
    }

    fn of_view(&self, view: usize, side: Option<usize>) -> Light {
        let ends = self.ends.iter().filter(|end| side.is_none_or(|side| side == end.side));
        ends.map(|end| end.lights[view]).sum()
    }

    /// Whether both ends read alike in every view, as a rotating object's would not.
    fn ends_agree(&self, tolerance: f64) -> bool {
        let excess = |view| {
            let [left, right] = [0, 1].map(|side| self.of_view(view, Some(side)));
            (left.line() - right.line()).powi(2) - 3.0 * (left.variance() + right.variance())
        };
        mean((0..self.meter.sample.views).map(excess)) < tolerance * tolerance
    }

    /// Whether the profile is flat at the ends, and no brighter in the middle.
    fn is_level(&self) -> bool {
        let views = spread(self.meter.sample.views, LEVEL_VIEWS);
        let (mut inner, mut outer, mut middle) = Default::default();
        for end in &self.ends {
            let third = end.lit.len() / 3;
            let central = (end.lit.start + third..end.lit.end - third).step_by(third.div_ceil(8));
            for view in views.clone().filter(|&view| end.lights[view].rays > 0.0) {
                let window = self.meter.ends(&end.lit, 1)[end.side].clone();
                let half = window.len() / 2;
                let near = window.skip(end.side * half).take(half + 1 - end.side);
                inner = self.meter.read(view, end.row, near) + inner;
                outer = end.lights[view] + outer;
                middle = self.meter.read(view, end.row, central.clone()) + middle;
            }
        }
        let [inner, outer, middle] = [inner, outer, middle].map(|light: Light| light.line());
        // The ends of a wide disc slope four times as much.
        let slope = self.meter.window_width() as f64 / self.meter.sample.channels as f64;
        let allowed = (slope * (middle - outer) / 2.0).min(AGREEMENT_SHARE * outer.abs());
        (inner - outer).abs() < allowed.max(0.0) + DEVIATIONS * self.error()
            && middle > outer - self.notable - DEVIATIONS * self.error()
    }

    /// The air's range over the views, if the beam changes by more than chance.
    fn drift(&self) -> Option<f64> {
        let views = (0..self.meter.sample.views).map(|view| (view, self.of_view(view, None)));
        let airs: Vec<_> = views.filter(|(_, air)| air.rays > 0.0).collect();
        let usual = mean(airs.iter().map(|(_, air)| air.line()));
        let noise = mean(airs.iter().map(|(_, air)| air.variance()));
        let variance = mean(airs.iter().map(|(_, air)| (air.line() - usual).powi(2))) - noise;
        let chance = noise * (0.5 + DEVIATIONS * (2.0 / airs.len() as f64).sqrt());
        if variance <= chance + self.notable.powi(2) {
            return None;
        }
        let product =
            |(view, air): &(usize, Light)| (air.line() - usual) * self.meter.view(*view).line();
        let is_common = self.ends.iter().all(|end| end.side == self.ends[0].side)
            || self.ends_agree(variance.sqrt() / 2.0);
        let lines = || airs.iter().map(|(_, air)| air.line());
        (is_common && FOLLOWS.contains(&(mean(airs.iter().map(product)) / variance)))
            .then(|| lines().fold(f64::MIN, f64::max) - lines().fold(f64::MAX, f64::min))
    }
}

/// What one view shows at each end of the sample's rows.
fn ends_of(meter: Meter, view: usize) -> [Light; 2] {
    let (width, channels) = (meter.window_width(), meter.sample.channels);
    [0..width.min(channels), channels.saturating_sub(width)..channels]
        .map(|end| (0..meter.sample.rows).map(|row| meter.read(view, row, end.clone())).sum())
}

/// Both ends together, unless the object shades one.
pub(crate) fn of_brighter_end(meter: Meter, view: usize) -> Light {
    let [left, right] = ends_of(meter, view);
    match (left.line() - right.line()) / (left.variance() + right.variance()).sqrt() {
        excess if excess > DEVIATIONS => right,
        excess if excess < -DEVIATIONS => left,
        _ => left + right,
    }
}

/// The air of a live scan: a simpler [`AirGauge`], which allocates nothing.
pub(crate) struct Level {
    /// In a typical view, and the error of that.
    pub line: f64,
    pub error: f64,
    /// Whether it is surely brighter than the flat; and whether both ends are alike, and darker.
    pub is_beyond_flat: bool,
    pub is_dim: bool,
}

impl Level {
    /// `scratch` has room for a number for each view.
    pub fn measure(meter: Meter, peak: f64, scratch: &mut Vec<f64>) -> Self {
        let mut typical = |of_view: &dyn Fn(usize) -> f64| {
            scratch.clear();
            scratch.extend((0..meter.sample.views).map(of_view).filter(|it| it.is_finite()));
            quantile(scratch, 0.5)
        };
        let line = typical(&|view| of_brighter_end(meter, view).line());
        let error = typical(&|view| of_brighter_end(meter, view).variance()).sqrt();
        let imbalance = typical(&|view| {
            let [left, right] = ends_of(meter, view);
            (left.line() - right.line()).abs()
        });
        let notable = NOTABLE_SHARE * peak;
        Self {
            line,
            error,
            is_beyond_flat: -line > notable + DEVIATIONS * error,
            is_dim: line > DOUBTFUL_FACTOR * notable + DEVIATIONS * error
                && imbalance < notable + 3.0 * error,
        }
    }
}

/// Scales the flats as the option `air` asks, or as screening finds right. Returns whether a
/// mismatch was left for the user to mend.
pub(crate) fn settle(
    gauge: Option<AirGauge>,
    has_flat: bool,
    offsets: &mut [f32],
    options: &Options,
    warnings: &Warnings,
) -> Result<bool> {
    let Some(asked) = options.choice::<Air>() else {
        let gauge = gauge.filter(|_| options.flag(SCREEN));
        return Ok(gauge.is_some_and(|gauge| judge(&gauge, has_flat, offsets, warnings)));
    };
    if asked != Air::Off {
        let gauge = gauge.ok_or_else(|| {
            error!(Data, "'air' is {asked}, but the detector has no usable ends to read it from")
                .about(FindingKind::Air)
                .offer("air", Air::Off)
        })?;
        let of_scan = gauge.line();
        for (view, offset) in offsets.iter_mut().enumerate() {
            let own = gauge.of_view(view, None).line();
            *offset -= if asked == Air::PerView && own.is_finite() { own } else { of_scan } as f32;
        }
    }
    Ok(false)
}

fn judge(gauge: &AirGauge, has_flat: bool, offsets: &mut [f32], warnings: &Warnings) -> bool {
    let line = gauge.line();
    let beyond = |factor: f64| line.abs() > factor * gauge.notable + DEVIATIONS * gauge.error();
    let is_off = has_flat && beyond(1.0) && gauge.is_majority && gauge.is_level();
    let reading = match gauge.meter.has_counts {
        true => format!("{:.3} times as bright as the flats", (-line).exp()),
        false => format!("at a line integral of {line:.3}"),
    };
    let is_mended = is_off && line < 0.0 && gauge.meter.has_counts;
    if is_mended {
        offsets.iter_mut().for_each(|offset| *offset -= line as f32);
        warnings.report(finding!(
            Air,
            "the air in the views is {reading}, so the flats are scaled to it; to keep them as \
             they are, set 'air' to off"
        ));
    }
    let (doubt, remedy) = if let Some(range) = gauge.drift() {
        let percent = 100.0 * (1.0 - (-range).exp());
        (
            finding!(
                Air,
                "the beam changes by {percent:.1}% from view to view, and the flats do not follow it"
            ),
            Air::PerView,
        )
    } else if is_off
        && !is_mended
        && beyond(DOUBTFUL_FACTOR)
        && gauge.ends_agree(gauge.notable + AGREEMENT_SHARE / 2.0 * line.abs())
    {
        let doubt = finding!(
            Air,
            "both ends of the detector are level, and {reading}; if they see air, and not a wide \
             object, set 'air' to scan"
        );
        (doubt, Air::Scan)
    } else {
        return false;
    };
    warnings.report(doubt.offer("air", remedy));
    true
}
