//! Views that get no weight: those that the user lists, and those without beam or without object.

use std::ops::Range;

use tomostep_base::memory::{filled, reserved};
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_options::table::{SKIP_VIEWS, USE_VIEWS};
use tomostep_options::{Key, Options};

use super::light::Meter;
use super::spell_runs;
use crate::statistics::quantile;

/// Fewer views than this have no usual level.
const LEAST_VIEWS: usize = 8;

/// A view is blocked if its line integral is this much longer than usual, and the step to it is
/// this long. If it has next to no light, it needs no step.
const BLOCKED: f64 = 1.2;
const BLOCKED_STEP: f64 = 1.0;
const LIGHTLESS: f64 = 4.0;

/// A view is open if it holds less than this share of the usual attenuation, and the view beside it
/// holds more than this share.
const OPEN_SHARE: f64 = 0.1;
const OPEN_STEP_SHARE: f64 = 0.5;

/// A view is unusual from this many times the views' median deviation on. Beside a blocked one, it
/// is partly blocked from this line integral on.
const DEVIATIONS: f64 = 8.0;
const PARTLY_BLOCKED: f64 = 0.1;

/// Makes NaN the offsets of the views that `skip-views` and `use-views` rule out.
pub(crate) fn leave_out_listed(offsets: &mut [f32], options: &Options) -> Result<()> {
    for (key, is_kept) in [(SKIP_VIEWS, false), (USE_VIEWS, true)] {
        let Some(text) = options.text(key) else { continue };
        for (offset, is_listed) in listed(key, text, offsets.len())?.into_iter().enumerate() {
            if is_listed != is_kept {
                offsets[offset] = f32::NAN;
            }
        }
    }
    let leaves_some = offsets.iter().any(|offset| !offset.is_nan());
    ensure!(leaves_some, Argument, "'skip-views' and 'use-views' leave no view with weight");
    Ok(())
}

fn listed(key: Key, text: &str, views: usize) -> Result<Vec<bool>> {
    let (name, mut is_listed) = (key.name(), filled(views, false)?);
    for item in text.split([',', ';', ' ', '\t', '\r', '\n']).filter(|item| !item.is_empty()) {
        let (range, step) = parse_run(item, views).ok_or_else(|| {
            error!(Argument, "'{name}' takes a list of N, A:B and A:B:STEP, not '{item}'")
        })?;
        ensure!(
            !range.is_empty() && range.end <= views,
            Argument,
            "'{name}' has {item}, but the scan has views 0:{views}"
        );
        range.step_by(step).for_each(|view| is_listed[view] = true);
    }
    Ok(is_listed)
}

fn parse_run(item: &str, views: usize) -> Option<(Range<usize>, usize)> {
    let number =
        |text: &str, open: usize| if text.is_empty() { Some(open) } else { text.parse().ok() };
    match item.split(':').collect::<Vec<_>>()[..] {
        [view] => view.parse().ok().map(|view: usize| (view..view.saturating_add(1), 1)),
        [start, end] => Some((number(start, 0)?..number(end, views)?, 1)),
        [start, end, step] => {
            Some((number(start, 0)?..number(end, views)?, number(step, 1).filter(|&it| it > 0)?))
        }
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ViewFault {
    Blocked,
    Open,
}

/// Judges views by their mean line integrals. Nothing here allocates after [`Self::new`].
pub(crate) struct ViewJudge {
    /// The views that have weight, and their line integrals.
    levels: Vec<(usize, f64)>,
    scratch: Vec<f64>,
    pub faults: Vec<Option<ViewFault>>,
}

impl ViewJudge {
    pub fn new(views: usize) -> Result<Self> {
        Ok(Self {
            levels: reserved(views)?,
            scratch: reserved(views)?,
            faults: filled(views, None)?,
        })
    }

    /// `airs` are the line integrals that an open view may have: none, if the object may leave the
    /// field of view, as in a helix.
    pub fn judge(&mut self, meter: Meter, airs: &[f64]) {
        self.faults.fill(None);
        self.levels.clear();
        let mut noise = 0.0;
        for view in 0..meter.sample.views {
            let light = meter.view(view);
            if light.rays > 0.0 {
                self.levels.push((view, light.line()));
                noise = if noise == 0.0 { light.variance() } else { light.variance().min(noise) };
            }
        }
        if self.levels.len() < LEAST_VIEWS {
            return;
        }
        let usual = self.median(|line| line);
        let scatter = DEVIATIONS * self.median(|line| (line - usual).abs()).max(noise.sqrt());
        if meter.has_counts {
            let is_blocked = |line: f64| line - usual > BLOCKED;
            let is_step = |inner: f64, outer: f64| {
                inner - outer > BLOCKED_STEP || inner - usual > LIGHTLESS.max(scatter)
            };
            self.mark(ViewFault::Blocked, is_blocked, is_step);
            self.widen(|line| line - usual > scatter.max(PARTLY_BLOCKED));
        }
        for air in airs
            .iter()
            .filter(|&air| (usual - air).abs() > DEVIATIONS * noise.sqrt() / OPEN_STEP_SHARE)
        {
            let share = |line: f64| (line - air) / (usual - air);
            let is_open =
                |line: f64| share(line).abs() < OPEN_SHARE && (line - usual).abs() > scatter;
            self.mark(ViewFault::Open, is_open, |_, outer| share(outer) > OPEN_STEP_SHARE);
        }
    }

    fn median(&mut self, value: impl Fn(f64) -> f64) -> f64 {
        self.scratch.clear();
        self.scratch.extend(self.levels.iter().map(|level| value(level.1)));
        quantile(&mut self.scratch, 0.5)
    }

    /// Marks each run of odd views that starts or ends with a step. An object turns smoothly.
    fn mark(
        &mut self,
        fault: ViewFault,
        is_odd: impl Fn(f64) -> bool,
        is_step: impl Fn(f64, f64) -> bool,
    ) {
        let mut start = 0;
        for run in self.levels.chunk_by(|a, b| is_odd(a.1) == is_odd(b.1)) {
            let outside = [usize::checked_sub(start, 1), Some(start + run.len())];
            let mut beside = outside.into_iter().filter_map(|at| self.levels.get(at?));
            let deepest = run.iter().map(|level| level.1).fold(f64::MIN, f64::max);
            // A shutter or a pillar may take a view to get there.
            let edges = [run[1.min(run.len() - 1)].1, run[run.len().saturating_sub(2)].1];
            let inner = edges[0].max(edges[1]);
            if is_odd(run[0].1)
                && beside.any(|outer| is_step(inner, outer.1) || is_step(deepest, deepest))
            {
                run.iter().for_each(|level| self.faults[level.0] = Some(fault));
            }
            start += run.len();
        }
    }

    /// Extends the runs of blocked views over those that are partly so.
    fn widen(&mut self, is_dim: impl Fn(f64) -> bool) {
        for run in self.levels.chunk_by(|a, b| is_dim(a.1) && is_dim(b.1)) {
            if run.iter().any(|level| self.faults[level.0].is_some()) {
                run.iter().for_each(|level| self.faults[level.0] = Some(ViewFault::Blocked));
            }
        }
    }

    pub fn report(&self, warnings: &Warnings) {
        for (fault, what) in [
            (ViewFault::Blocked, "show little or no beam"),
            (ViewFault::Open, "show the open beam and no object"),
        ] {
            let all = self.faults.len();
            let views: Vec<_> = (0..all).filter(|&view| self.faults[view] == Some(fault)).collect();
            if !views.is_empty() {
                let (count, list) = (views.len(), spell_runs(&views));
                warnings.report(finding!(
                    Views,
                    "{count} of {all} views {what}, and get no weight: {list}"
                ));
            }
        }
    }
}
