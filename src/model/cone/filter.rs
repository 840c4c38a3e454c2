//! The filter of FDK (Feldkamp, Davis and Kress 1984), for any flat panel that circles the axis.
//!
//! ```text
//! weigh each ray by its share of its line, and by how fast the source moves across it
//! convolve with the ramp, along the way that the source moves
//! ```
//!
//! The back projection then divides by W squared, and shares a helix's voxels among its turns.

use std::f64::consts::FRAC_PI_4;
use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::parallel::{self, PerThread};
use tomostep_base::simd::LANES;
use tomostep_geometry::{Beam, Pose, Scanner, Vector, middle_of};
use tomostep_transmission::{
    Coverage, FbpFilter, FilterSettings, Layout, PaddedRow, Passband, Ramp, Specification,
    extend_and_weigh,
};

use super::layout::place;

/// Rays that rise by fewer radians are level; views that differ by more are not on one orbit.
const LEVEL: f64 = 0.1;

/// Rows that climb less than this for each channel are filtered as they are, which blurs nothing.
const LEAST_SLOPE: f64 = 0.03;

/// Whether a scanner's views lie on one circle or level helix, with rows that run across the axis.
pub(super) fn suits(scanner: &Scanner) -> bool {
    let is_parallel = scanner.beam == Beam::Parallel;
    let is_on_orbit = |pose: &Pose| {
        let normal = if is_parallel { pose.source.unit() } else { pose.normal(false) };
        (normal.z.asin() - scanner.orbit.inclination).abs() < LEVEL
    };
    scanner.orbit.roll.abs() <= FRAC_PI_4 + 1e-9
        && (is_level(scanner) || !scanner.is_helical())
        && scanner.orbit.poses.iter().all(is_on_orbit)
}

pub(super) fn is_level(scanner: &Scanner) -> bool {
    scanner.orbit.inclination.abs() < LEVEL
}

pub(super) struct FdkFilter {
    ramp: Ramp,
    coverage: Coverage,
    /// The view in each slot.
    views: Vec<usize>,
    /// For a helix, the angle that each slot stands for; otherwise empty.
    helix_cells: Vec<f32>,
    first_row: usize,
    object_half_width: f32,
    suits: bool,
    scratch: PerThread<Scratch>,
}

struct Scratch {
    padded: PaddedRow,
    /// For each guard and channel.
    channels: Vec<Channel>,
    weights: Vec<f32>,
}

#[derive(Clone, Copy, Default)]
struct Channel {
    /// From the view's angle to its rays'.
    turn: f64,
    /// What [`Coverage::share`] keeps.
    presence: Option<(f64, [f32; 2])>,
    /// A line passes this many rows above its number, and this share of the way to the next.
    climb: isize,
    fraction: f32,
    /// The last row as it was, and the line before as it is now.
    last_row: f32,
    filtered: f32,
}

/// One view, in the terms of its filter.
struct Sweep {
    pose: Pose,
    is_parallel: bool,
    /// A ray's weight is this, dotted with its direction.
    speed: Vector,
    /// The rows that a filtered line climbs for each channel.
    slope: f64,
    /// From the panel's middle: where the axis's shadow crosses its middle row, and how many
    /// channels that moves for each row.
    axis: [f64; 2],
    /// 1 if channels count up the way that the options' do, and -1 if not.
    handedness: f64,
}

impl Sweep {
    fn new(scanner: &Scanner, view: usize) -> Self {
        let (pose, is_parallel) = (scanner.pose(view), scanner.beam == Beam::Parallel);
        let (sin, cos) = scanner.angles[view].sin_cos();
        let (tangent, on_axis) = (Vector::new(cos, sin, 0.0), Vector::UP * scanner.height(view));
        let [middle, aside, above] = [Vector::default(), tangent, Vector::UP]
            .map(|step| pose.shadow(on_axis + step * scanner.channel_at_axis(), is_parallel));
        let true_slope = (aside[1] - middle[1]) / (aside[0] - middle[0]);
        let slope = if true_slope.abs() < LEAST_SLOPE { 0.0 } else { true_slope };
        let spacing = (pose.channel_step + pose.row_step * slope).length();
        let speed = match scanner.beam.distances() {
            None => {
                let rays = pose.source.unit();
                let across = (pose.channel_step + pose.row_step * slope).dot(tangent).abs();
                rays * (rays.level_length() / across)
            }
            Some([source_distance, _]) => {
                let normal = pose.normal(false);
                let inward = (normal - tangent * normal.dot(tangent)).unit();
                let detector_distance = (pose.middle - pose.source).dot(normal);
                let unit = detector_distance / (spacing * source_distance.powi(2));
                inward * (pose.source.level_length() * unit)
            }
        };
        let tilt = (above[0] - middle[0]) / (above[1] - middle[1]);
        let handedness = (aside[0] - middle[0]).signum();
        Self {
            pose,
            is_parallel,
            speed,
            slope,
            axis: [middle[0] - tilt * middle[1], tilt],
            handedness,
        }
    }
}

impl FdkFilter {
    pub fn new(
        Specification { scanner, rows, .. }: &Specification,
        layout: &Layout,
        settings: FilterSettings,
    ) -> Result<Self> {
        let ramp = Ramp::new(scanner, layout.stride, settings.cutoff);
        let scratch = || {
            Ok(Scratch {
                padded: ramp.row()?,
                channels: filled(layout.stride, Channel::default())?,
                weights: filled(layout.stride, 0.0)?,
            })
        };
        let mut views = filled(layout.views(), 0)?;
        layout.slots.iter().enumerate().for_each(|(view, &slot)| views[slot] = view);
        Ok(Self {
            scratch: PerThread::new(settings.threads, scratch)?,
            ramp,
            coverage: Coverage::new(layout.views())?,
            views,
            helix_cells: filled(if scanner.is_helical() { layout.views() } else { 0 }, 0.0)?,
            first_row: rows.start,
            object_half_width: settings.object_half_width as f32,
            suits: suits(scanner),
        })
    }

    pub fn bytes(layout: &Layout, threads: usize) -> usize {
        let per_channel = size_of::<Channel>() + size_of::<f32>();
        threads * (layout.stride * per_channel + PaddedRow::bytes(layout.stride))
            + Coverage::bytes(layout.views())
            + layout.views() * (size_of::<usize>() + size_of::<f32>())
    }

    /// Filters a slot in place, a line at a time from the lowest. Each row is interpolated from
    /// the two lines beside it, once both have read it.
    fn filter_slot(
        &self,
        (scanner, layout): (&Scanner, &Layout),
        slot: usize,
        rays: &mut [f32],
        passband: Passband,
        scratch: &mut Scratch,
    ) {
        let (sweep, stride) = (Sweep::new(scanner, self.views[slot]), layout.stride);
        let (last, middle) = (
            layout.rows() as isize - 1,
            middle_of(scanner.channels) + layout.channels.start as f64,
        );
        for (index, channel) in scratch.channels.iter_mut().enumerate() {
            let climb = sweep.slope * (index as f64 - middle);
            *channel = Channel {
                turn: sweep.handedness * scanner.ray(index as f64 - middle - sweep.axis[0]).0,
                climb: climb.floor() as isize,
                fraction: (climb - climb.floor()) as f32,
                last_row: rays[place(stride, index, last as usize)],
                ..Channel::default()
            };
        }
        let spare = (sweep.slope.abs() * stride as f64).ceil() as isize;
        for line in -spare..=last + spare {
            let row = (line + self.first_row as isize) as f64 - middle_of(scanner.rows);
            let center = (middle + sweep.axis[0] + sweep.axis[1] * row) as f32;
            self.weigh(&sweep, slot, [-middle, row], center, scratch);
            let Scratch { padded, channels, weights } = scratch;
            let (inside, padding) = padded.signal.split_at_mut(stride);
            for (index, (value, channel)) in inside.iter_mut().zip(&*channels).enumerate() {
                let read = |row: isize| match row < last {
                    true => rays[place(stride, index, row.max(0) as usize)],
                    false => channel.last_row,
                };
                *value = read(line + channel.climb);
                if channel.fraction > 0.0 {
                    *value += channel.fraction * (read(line + channel.climb + 1) - *value);
                }
            }
            padding.fill(0.0);
            extend_and_weigh(layout, center, self.object_half_width, &mut padded.signal, weights);
            self.ramp.apply(padded, passband);
            (padded.signal[0], padded.signal[stride - 1]) = (0.0, 0.0);
            for (index, (&value, channel)) in padded.signal.iter().zip(channels).enumerate() {
                let (row, before) =
                    (line + channel.climb, std::mem::replace(&mut channel.filtered, value));
                if (0..=last).contains(&row) {
                    rays[place(stride, index, row as usize)] =
                        value + channel.fraction * (before - value);
                }
            }
        }
        let last_band = &mut rays[place(stride, 0, last as usize / LANES * LANES)..];
        last_band.chunks_exact_mut(LANES).for_each(|it| it[last as usize % LANES + 1..].fill(0.0));
    }

    /// Sets the weights of a line. Its first guard is `channel` from the panel's middle, which it
    /// passes at `row`; the axis is at `center` among the guards and channels.
    fn weigh(
        &self,
        sweep: &Sweep,
        slot: usize,
        [channel, row]: [f64; 2],
        center: f32,
        scratch: &mut Scratch,
    ) {
        let (Sweep { pose, is_parallel, speed, slope, .. }, coverage) = (sweep, &self.coverage);
        let first = pose.ray_to(pose.point(channel, row + slope * channel), *is_parallel);
        let step = (pose.channel_step + pose.row_step * *slope) * f64::from(!is_parallel);
        let lines = scratch.weights.iter_mut().zip(&mut scratch.channels);
        for (index, (weight, Channel { turn, presence, .. })) in lines.enumerate() {
            let (ray, offset) = (first + step * index as f64, index as f32 - center);
            let share = match self.helix_cells.get(slot) {
                None => coverage.share(slot, *turn, offset, presence),
                Some(cell) => {
                    let [own, opposite] = [offset, -offset].map(|it| coverage.on_detector(it));
                    2.0 * cell * own / (own + opposite)
                }
            };
            *weight = share * (speed.dot(ray) as f32).max(0.0) / (ray.dot(ray) as f32).sqrt();
        }
    }
}

impl FbpFilter for FdkFilter {
    fn take_views(&mut self, scanner: &Scanner, layout: &Layout, has_view: &dyn Fn(usize) -> bool) {
        self.coverage.measure(scanner, layout, has_view);
        self.helix_cells.fill(0.0);
        let present = (0..self.helix_cells.len()).filter(|&slot| has_view(self.views[slot]));
        for (slot, next) in present.clone().zip(present.skip(1)) {
            let gap = (scanner.angles[self.views[next]] - scanner.angles[self.views[slot]]).abs();
            let half = (gap.min(FRAC_PI_4) / 2.0) as f32;
            self.helix_cells[slot] += half;
            self.helix_cells[next] += half;
        }
    }

    fn leaves_wedge(&self, scanner: &Scanner) -> bool {
        self.coverage.leaves_wedge(scanner)
    }

    fn apply(
        &self,
        scanner: &Scanner,
        layout: &Layout,
        sinogram: &mut [f32],
        slots: Range<usize>,
        passband: &(dyn Fn(usize) -> Passband + Sync),
    ) {
        let pitch = layout.bands[0].pitch;
        let frames = sinogram[slots.start * pitch..slots.end * pitch].par_chunks_mut(pitch);
        parallel::each(frames.zip(slots), |(rays, slot)| match self.suits {
            true => self.filter_slot(
                (scanner, layout),
                slot,
                rays,
                passband(slot),
                &mut self.scratch.own(),
            ),
            false => rays.fill(0.0),
        });
    }
}
