//! Detector pixels that are dead, stuck, hot or noisy, alone or in clusters.
//!
//! The object moves across the detector, and a fault stays: it stands out from the pixels beside it
//! in every quarter of the scan. So does matter that is round about the axis, but that shows at the
//! mirror image too.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::{Result, parallel};

use crate::rays::View;

/// About this many views are looked at, and no fewer than this many say anything.
pub(crate) const CENSUS_VIEWS: usize = 32;
pub(crate) const LEAST_VIEWS: usize = 2 * PARTS;
const PARTS: usize = 4;

/// A fault stands out by this share of the long line integrals, and by this many standard errors.
const LEAST_SHARE: f32 = 0.03;
const DEVIATIONS: f32 = 8.0;

/// A pixel is compared with so many on each side, and its noise is told by so many.
const REACH: usize = 5;
const NOISE_REACH: usize = 16;

/// A noisy pixel is this many times as rough as the others; a stuck one varies this much less.
const NOISY_RATIO: f32 = 4.0;
const STUCK_RATIO: f32 = 1e-3;

/// A dead pixel has fewer photons than this, and a line integral this much longer than others'.
const DEAD_PHOTONS: f32 = 5.0;
const DEAD_LINE: f32 = 3.4;

/// Matter this many channels from the axis, or from a mirror image, may stay in one channel.
const AXIS_REACH: f64 = 3.5;
const MIRROR_REACH: usize = 2;

/// On a shorter arc, in radians, any matter may.
const LEAST_ARC: f64 = 2.5;

/// A mirror image is at least this share as strong.
const MIRROR_SHARE: f32 = 0.25;

/// An edge is abrupt if the steps beside it are less than this share of it.
const ABRUPT_SHARE: f32 = 0.2;

/// The edge of a wide cluster stands out this many times as much as a lone pixel must.
const EDGE_FACTOR: f32 = 4.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PixelRule {
    /// The size of the scan's long line integrals.
    pub peak: f32,
    /// Whether the object turns far enough to move across the detector.
    pub turns: bool,
    /// The center in row 0 and its tilt. Until they are known, all that stands out is a fault.
    pub axis: Option<[f64; 2]>,
}

impl PixelRule {
    /// `angles` are those of the views that have weight.
    pub fn new(peak: f64, angles: impl Iterator<Item = f64> + Clone) -> Self {
        let [least, most] = [f64::min, f64::max].map(|pick| angles.clone().reduce(pick));
        let turns = most.zip(least).is_some_and(|(most, least)| most - least > LEAST_ARC);
        Self { peak: peak as f32, turns, axis: None }
    }

    /// The least line integral by which a fault stands out.
    fn least(&self) -> f32 {
        LEAST_SHARE * self.peak
    }

    /// The same for a spot, which is seen in one view only.
    pub fn least_spot(&self) -> f32 {
        1.5 * self.least()
    }
}

/// What one pixel read, as means over views.
#[derive(Clone, Copy, Default)]
struct Tally {
    lines: [f32; PARTS],
    /// How much its bump changes from one view that is looked at to the next.
    roughness: [f32; PARTS],
    /// The latest line integral, and its height over the mean of the two beside it.
    line: f32,
    bump: f32,
    /// How much its line integral changes likewise.
    change: f32,
    photons: f32,
}

impl Tally {
    fn mean(&self) -> f32 {
        self.lines.iter().sum::<f32>() / PARTS as f32
    }
}

/// Nothing here allocates after [`Self::new`].
pub(crate) struct Census {
    channels: usize,
    tallies: Vec<Tally>,
    /// The views so far, and in each part of the scan.
    seen: usize,
    part_views: usize,
}

impl Census {
    pub const BYTES_PER_PIXEL: usize = size_of::<Tally>();

    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        let tallies = filled(rows * channels, Tally::default())?;
        Ok(Self { channels, tallies, seen: 0, part_views: 1 })
    }

    /// Starts again. Returns how many of so many views to add, in order.
    pub fn begin(&mut self, views: usize) -> usize {
        self.tallies.fill(Tally::default());
        (self.seen, self.part_views) = (0, views.min(CENSUS_VIEWS) / PARTS);
        if views < LEAST_VIEWS { 0 } else { self.part_views * PARTS }
    }

    pub fn add(&mut self, view: View) {
        let (part, share) = (self.seen / self.part_views, (self.part_views as f32).recip());
        let (changes, last) = (if self.seen == 0 { 0.0 } else { share }, self.channels - 1);
        let rays = view.lines.par_chunks(self.channels).zip(view.counts.par_chunks(self.channels));
        let rows = self.tallies.par_chunks_mut(self.channels).zip(rays).with_min_len(16);
        parallel::each(rows, |(tallies, (lines, counts))| {
            for (channel, tally) in tallies.iter_mut().enumerate() {
                let sides = lines[channel.saturating_sub(1)] + lines[last.min(channel + 1)];
                let (line, bump) = (lines[channel], lines[channel] - sides / 2.0);
                tally.lines[part] += share * line;
                tally.roughness[part] += changes * (bump - tally.bump).abs();
                tally.change += changes / PARTS as f32 * (line - tally.line).abs();
                tally.photons += share / PARTS as f32 * counts[channel].max(0.0);
                (tally.line, tally.bump) = (line, bump);
            }
        });
        self.seen += 1;
    }

    /// Adds the faulty pixels to a mask. `rows` are the census's rows on the detector.
    pub fn judge(&self, rule: &PixelRule, rows: &[usize], mask: &mut [bool]) {
        if self.seen < LEAST_VIEWS || self.channels <= 2 * REACH {
            return;
        }
        let tallies = self.tallies.par_chunks(self.channels).zip(rows);
        parallel::each(
            tallies.zip(mask.par_chunks_mut(self.channels)),
            |((tallies, &row), mask)| {
                let center = rule.axis.map(|[center, tilt]| center + tilt * row as f64);
                let row = Row { tallies, rule, center, views: self.seen as f32 };
                row.mark_clusters(mask);
                for (channel, is_masked) in mask.iter_mut().enumerate() {
                    *is_masked = *is_masked || row.is_faulty(channel);
                }
            },
        );
    }
}

struct Row<'a> {
    tallies: &'a [Tally],
    rule: &'a PixelRule,
    center: Option<f64>,
    views: f32,
}

impl Row<'_> {
    fn is_faulty(&self, channel: usize) -> bool {
        let (tally, least) = (&self.tallies[channel], self.rule.least());
        let height = self.height(channel, Tally::mean);
        if height.abs() > least && height.abs() > DEVIATIONS * self.error(channel) {
            let in_part = |part: usize| self.height(channel, |tally| tally.lines[part]);
            let stays = (0..PARTS).all(|part| in_part(part) / height > 0.5);
            let is_narrow = self
                .near(channel, 2)
                .filter(|&other| self.height(other, Tally::mean) / height > 0.1)
                .count()
                <= 2;
            let is_dead = height > DEAD_LINE && tally.photons < DEAD_PHOTONS && is_narrow;
            let is_stuck = height < 0.0
                && tally.change < STUCK_RATIO * self.median(channel, REACH, |it| it.change);
            let may_be_matter =
                || self.may_be_matter(channel, height, |at| self.height(at, Tally::mean));
            if stays && (is_dead || is_stuck || !may_be_matter()) {
                return true;
            }
        }
        // One that dies during the scan, or comes to life.
        let dies = |part: usize| self.height(channel, |tally| tally.lines[part]) > DEAD_LINE + 1.0;
        if height > DEAD_LINE / PARTS as f32
            && [0, PARTS - 1].into_iter().any(dies)
            && tally.change < 1.0
        {
            return !self.may_be_matter(channel, height, |at| self.height(at, Tally::mean));
        }
        let is_rough = |part: usize| {
            let (own, rough) = (tally.roughness[part], |tally: &Tally| tally.roughness[part]);
            // A pixel's bump shows at half its height in those beside it.
            own > least
                && self.near(channel, 1).all(|other| own > 0.7 * rough(&self.tallies[other]))
                && own > least + NOISY_RATIO * self.median(channel, REACH, rough)
        };
        let roughness = |at: usize| self.tallies[at].roughness.iter().sum();
        (0..PARTS).all(is_rough) && !self.may_be_matter(channel, roughness(channel), roughness)
    }

    /// Whether matter could make a pixel stand out, by `strength`.
    fn may_be_matter(&self, channel: usize, strength: f32, of: impl Fn(usize) -> f32) -> bool {
        let Some(center) = self.center else { return !self.rule.turns };
        if !self.rule.turns || (channel as f64 - center).abs() < AXIS_REACH {
            return true;
        }
        let mirror = (2.0 * center - channel as f64).round();
        if (1.0..self.tallies.len() as f64 - 1.0).contains(&mirror) {
            return self
                .near(mirror as usize, MIRROR_REACH)
                .any(|at| of(at) / strength > MIRROR_SHARE);
        }
        // A tube's wall has air on one side of it, and more of the tube on the other.
        let sides = self.near(channel, 3);
        let [left, right] = [sides.start, sides.end - 1].map(|at| self.tallies[at].mean());
        (left - right).abs() > strength.abs() * ABRUPT_SHARE / 2.0
    }

    /// Marks runs of any width that lie between two abrupt edges, or are dead up to the row's end.
    fn mark_clusters(&self, mask: &mut [bool]) {
        let channels = self.tallies.len();
        let is_dead =
            |tally: &Tally| tally.photons < DEAD_PHOTONS && tally.mean() > DEAD_LINE + 1.0;
        if self.tallies.iter().zip(&*mask).all(|(tally, &is_masked)| is_masked || is_dead(tally)) {
            return mask.fill(true);
        }
        let mut previous = (0, 0.0);
        let edges = (1..channels).filter_map(|channel| Some((channel, self.edge(channel)?)));
        for (end, step) in edges.chain([(channels, 0.0)]) {
            let (start, opening) = std::mem::replace(&mut previous, (end, step));
            let is_open = opening * step == 0.0;
            let is_matter = self.center.is_some_and(|center| {
                let holds_axis = (start as f64..end as f64).contains(&center);
                holds_axis
                    && (is_open || ((start + end - 1) as f64 / 2.0 - center).abs() < AXIS_REACH)
            });
            let is_cluster = match is_open {
                true => opening != step && self.tallies[start..end].iter().all(is_dead),
                false => self.rule.turns && (0.5..2.0).contains(&(-step / opening)),
            };
            if is_cluster && !is_matter {
                mask[start..end].fill(true);
                // The edge that closes one cluster opens no other.
                previous.1 = 0.0;
            }
        }
    }

    /// The step up from the channel before, if it is abrupt and stays.
    fn edge(&self, channel: usize) -> Option<f32> {
        let step = |at: usize, value: &dyn Fn(&Tally) -> f32| {
            Some(value(self.tallies.get(at)?) - value(&self.tallies[at.checked_sub(1)?]))
        };
        let own =
            step(channel, &Tally::mean).filter(|it| it.abs() > EDGE_FACTOR * self.rule.least())?;
        let beside = [channel - 1, channel + 1].map(|at| step(at, &Tally::mean).unwrap_or(0.0));
        let stays =
            |part: usize| step(channel, &|it| it.lines[part]).is_some_and(|it| it / own > 0.5);
        (beside.iter().all(|step| step.abs() < ABRUPT_SHARE * own.abs())
            && (0..PARTS).all(stays)
            && own.abs() > DEVIATIONS * self.error(channel))
        .then_some(own)
    }

    /// How far a pixel's value lies above the median around it: 0 on any slope or edge.
    fn height(&self, channel: usize, value: impl Fn(&Tally) -> f32) -> f32 {
        let reach = REACH.min(channel).min(self.tallies.len() - 1 - channel);
        let own = value(&self.tallies[channel]);
        let height = own - self.median(channel, reach, &value);
        // On a slope, a fault nearby moves that median by a channel, but not the middles of pairs.
        let mut middles = [own; REACH];
        for (middle, step) in middles.iter_mut().zip(1..=reach) {
            *middle =
                value(&self.tallies[channel - step]).midpoint(value(&self.tallies[channel + step]));
        }
        let over_pairs = own - middle(&mut middles[..reach.max(1)]);
        over_pairs.max(height.min(0.0)).min(height.max(0.0))
    }

    /// The standard error of a pixel's mean: from its own noise, or from that of the flat and the
    /// detector's fixed pattern, which show between the pixels around it.
    fn error(&self, channel: usize) -> f32 {
        // The median size of a second difference of white noise, and the mean size of a first.
        const SECOND_DIFFERENCE: f32 = 1.65;
        const FIRST_DIFFERENCE: f32 = 1.13;
        let (mut bends, near) = ([0.0; 2 * NOISE_REACH + 1], self.near(channel, NOISE_REACH));
        let count = near.len() - 2;
        for (bend, three) in bends.iter_mut().zip(self.tallies[near].windows(3)) {
            *bend = (three[0].mean() - 2.0 * three[1].mean() + three[2].mean()).abs();
        }
        let rough = self.median(channel, 2, |tally| tally.roughness[1]);
        (middle(&mut bends[..count]) / SECOND_DIFFERENCE)
            .max(rough / FIRST_DIFFERENCE / self.views.sqrt() / 2.0)
    }

    fn median(&self, channel: usize, reach: usize, value: impl Fn(&Tally) -> f32) -> f32 {
        let (mut values, near) = ([0.0; 2 * REACH + 1], &self.tallies[self.near(channel, reach)]);
        values.iter_mut().zip(near).for_each(|(slot, tally)| *slot = value(tally));
        middle(&mut values[..near.len()])
    }

    fn near(&self, channel: usize, reach: usize) -> Range<usize> {
        channel.saturating_sub(reach)..self.tallies.len().min(channel + reach + 1)
    }
}

fn middle(values: &mut [f32]) -> f32 {
    *values.select_nth_unstable_by(values.len() / 2, f32::total_cmp).1
}
