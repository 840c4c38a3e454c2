//! One slice, solved from all but an eighth of its views, and judged by those.

use tomostep_base::memory::filled;
use tomostep_base::{Result, parallel};
use tomostep_cost::Prior;
use tomostep_geometry::Scanner;
use tomostep_scan::Piece;
use tomostep_solver::fbp::Fbp;
use tomostep_solver::icd::Icd;
use tomostep_solver::{Problem, StopToken};
use tomostep_transmission::{FbpFilter, Merging, Passband, TILE};

use super::patches::Patches;
use super::slice::{Slice, SliceSetting};

/// One view in so many is held out.
pub(super) const HELD_OUT: usize = 8;

/// Held-out rays keep this share of their weight: too little to tell on the image, but their
/// residual then follows it.
const TRACE: f32 = 1e-6;

/// What is broader than this many channels in the residual is no business of a patch's.
const BROAD: usize = 33;

const START_CUTOFF: f64 = 1.0;

/// The judge's filter is a plain ramp, but for the noisiest frequencies.
const JUDGE_CUTOFF: f64 = 1.5;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Inverting,
    Projecting,
    /// One pass over the whole of a slice that is solved in patches. Among FBP's noise, which lies
    /// in the views that it came from, any smoothing of a patch would predict the others worse.
    Smoothing,
    /// The passes that the present prior has had.
    Solving(usize),
}

/// Nothing here allocates after [`Self::new`].
pub(super) struct Fold {
    slice: Slice,
    icd: Icd,
    stage: Stage,
    /// For each slot.
    is_held: Vec<bool>,
    judge: Box<dyn FbpFilter>,
    /// The held-out rays' misfit, and that filtered.
    misfits: [Vec<f32>; 2],
    /// Its mean over those views. If that counts, an image is rewarded for its rings.
    stripes: Vec<f32>,
    /// The most pixels that are solved, and the radius within which they lie.
    most_pixels: usize,
    radius: f64,
    patches: Patches,
}

impl Fold {
    /// It solves no more than `most_pixels`, in so many `jobs` at once.
    pub fn new(
        setting: &SliceSetting,
        (most_pixels, jobs): (usize, usize),
        positivity: bool,
    ) -> Result<Self> {
        let mut slice = Slice::new(setting, START_CUTOFF)?;
        slice.problem.penalty.floor = if positivity { 0.0 } else { f32::NEG_INFINITY };
        slice.problem.projector.allow_merging(Merging::Everywhere);
        let projector = &*slice.problem.projector;
        let mut icd = Icd::new(projector, setting.threads, 0)?.with_jobs(jobs)?;
        let patches = Patches::new(icd.region())?;
        Ok(Self {
            icd,
            stage: Stage::Inverting,
            is_held: filled(projector.views(), false)?,
            judge: projector.fbp_filter(setting.filter(JUDGE_CUTOFF))?,
            misfits: [filled(projector.rays(), 0.0)?, filled(projector.rays(), 0.0)?],
            stripes: filled(projector.layout().stride, 0.0)?,
            most_pixels,
            radius: setting.scanner.ray(setting.scanner.channels as f64 / 2.0).1,
            patches,
            slice,
        })
    }

    /// Takes a row of the sample, and holds out every eighth view in order of angle, from `first`.
    pub fn begin(
        &mut self,
        (sample, row): (&Piece, usize),
        whole: (&Scanner, usize),
        (first, usual): (usize, Prior),
    ) {
        let Slice { scanner, problem, fbp } = &mut self.slice;
        scanner.angles.copy_from_slice(&whole.0.angles);
        scanner.center = whole.0.center_of_row(whole.1);
        problem.projector.take_axis(scanner);
        (0..scanner.views()).for_each(|view| problem.projector.take_view(scanner, view));
        let (layout, rays) = (problem.projector.layout(), &mut problem.rays);
        for (view, &slot) in layout.slots.iter().enumerate() {
            layout.put_frame(view, &sample.lines[sample.span(view, row)], &mut rays.measured);
            layout.put_frame(view, &sample.counts[sample.span(view, row)], &mut rays.counts);
            self.is_held[slot] = sample.is_usable(view);
        }
        let present = self.is_held.iter_mut().enumerate().filter(|(_, is_present)| **is_present);
        for (rank, (slot, is_held)) in present.enumerate() {
            *is_held = rank % HELD_OUT == first;
            let counts = &mut rays.counts[layout.measured_part(&layout.bands[0], slot)];
            counts.iter_mut().filter(|it| *is_held && **it > 0.0).for_each(|it| *it *= TRACE);
        }
        let is_held = |view: usize| self.is_held[layout.slots[view]];
        fbp.take_views(scanner, layout, &|view| sample.is_usable(view) && !is_held(view));
        self.judge.take_views(scanner, layout, &is_held);
        problem.volume_projector.rewind();
        self.icd.rewind(&*problem.projector, false);
        self.icd.region().squares.fill(true);
        problem.penalty.prior = usual;
        self.stage = Stage::Inverting;
    }

    /// Goes on from the last prior's image, until this one has had so many passes. Returns false if
    /// `stop` stopped it first.
    pub fn solve(&mut self, prior: Prior, passes: usize, stop: &StopToken) -> bool {
        if self.stage == Stage::Inverting && self.slice.invert(stop) {
            Fbp::carry_negatives(&mut self.slice.problem, 0..1);
            self.slice.problem.make_feasible(0..1);
            self.stage = Stage::Projecting;
        }
        if self.stage == Stage::Projecting && self.project(stop) {
            self.stage = if self.is_whole() { Stage::Solving(0) } else { Stage::Smoothing };
        }
        let Problem { projector, rays, penalty, image, .. } = &mut self.slice.problem;
        if self.stage == Stage::Smoothing
            && self.icd.pass(&**projector, rays, penalty, image, stop).is_some()
        {
            let region = self.icd.region();
            self.patches.choose((projector.grid(), image), self.radius, self.most_pixels, region);
            self.stage = Stage::Solving(0);
        }
        while let Stage::Solving(done) = &mut self.stage
            && *done < passes
        {
            penalty.prior = prior;
            if self.icd.pass(&**projector, rays, penalty, image, stop).is_none() {
                return false;
            }
            *done += 1;
        }
        matches!(self.stage, Stage::Solving(_))
    }

    /// `r' R r`, for the held-out views' misfit r and the ramp filter R. But for a constant, that is
    /// in proportion to the image's squared error. Rays with fewer than `photons` count for less.
    /// The first score leaves stripes out, and the second counts them.
    pub fn scores(&mut self, photons: f32) -> [f64; 2] {
        let (Slice { scanner, problem, .. }, [misfit, filtered]) = (&self.slice, &mut self.misfits);
        let (layout, rays, mut scores) = (problem.projector.layout(), &problem.rays, [0.0; 2]);
        let held = || (0..layout.views()).filter(|&slot| self.is_held[slot]);
        let (strip_of, share) =
            (|slot| layout.strip(&layout.bands[0], slot), 1.0 / held().count() as f32);
        self.stripes.fill(0.0);
        for slot in held() {
            for (ray, stripe) in strip_of(slot).zip(&mut self.stripes) {
                let (weight, trust) = (rays.weight[ray], rays.weight[ray] / (TRACE * photons));
                let error = if weight > 0.0 { rays.residual[ray] / weight } else { 0.0 };
                misfit[ray] = error * trust.min(1.0).sqrt();
                *stripe += share * misfit[ray];
            }
        }
        for slot in held() {
            let strip = strip_of(slot);
            for score in scores.iter_mut().rev() {
                filtered[strip.clone()].copy_from_slice(&misfit[strip.clone()]);
                self.judge.apply(scanner, layout, filtered, slot..slot + 1, &|_| Passband::Whole);
                *score += parallel::dot(&misfit[strip.clone()], &filtered[strip.clone()]);
                misfit[strip.clone()]
                    .iter_mut()
                    .zip(&self.stripes)
                    .for_each(|(it, stripe)| *it -= stripe);
            }
        }
        self.stage = Stage::Solving(0);
        scores
    }

    fn is_whole(&self) -> bool {
        self.slice.problem.projector.grid().pixels() <= self.most_pixels || self.patches.is_empty()
    }

    fn project(&mut self, stop: &StopToken) -> bool {
        let is_whole = self.is_whole();
        let problem = &mut self.slice.problem;
        let (projector, rays) = (&*problem.projector, &mut problem.rays);
        let (image, must_stop) = (&problem.image, || stop.must_stop());
        if !problem.volume_projector.project(projector, image, &mut rays.residual, must_stop) {
            return false;
        }
        let (grid, layout) = (projector.grid(), projector.layout());

        if !is_whole || grid.reach() > self.radius + TILE as f64 * grid.pixel_size {
            for slot in 0..layout.views() {
                let strip = layout.measured_part(&layout.bands[0], slot);
                let room = &mut self.misfits[0][strip.clone()];
                adopt_broad_misfit(&rays.measured[strip.clone()], &mut rays.residual[strip], room);
            }
            self.misfits[0].fill(0.0);
        }
        rays.fit(projector.isa(), 0..projector.rays());
        true
    }
}

/// Adds the running mean of what a view's projection leaves unexplained to it.
fn adopt_broad_misfit(measured: &[f32], projected: &mut [f32], sums: &mut [f32]) {
    let mut sum = 0.0;
    for ((total, measured), projected) in sums.iter_mut().zip(measured).zip(&*projected) {
        sum += measured - projected;
        *total = sum;
    }
    for (channel, projected) in projected.iter_mut().enumerate() {
        let (before, last) =
            (channel.saturating_sub(BROAD / 2 + 1), (channel + BROAD / 2).min(sums.len() - 1));
        *projected += (sums[last] - sums[before]) / (last - before).max(1) as f32;
    }
}
