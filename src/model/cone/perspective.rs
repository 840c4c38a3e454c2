//! Each view's pose, as the few numbers that the kernels need.
//!
//! A point has a `depth` along the level part of the panel's normal, a `lateral` place across it,
//! both in pixels, and a height `z` in slices. Its shadow falls at
//!
//! ```text
//! channel = U / W        row = Q / W + slope * channel
//! ```
//!
//! U, Q and W are linear in the point. W is its distance from the source along the normal, over
//! the axis's, and is 1 in a parallel beam. Neither Q nor W depends on `lateral`.

use tomostep_base::simd::{LANES, Lanes};
use tomostep_geometry::{Pose, Vector, middle_of};
use tomostep_transmission::{Layout, Specification};

use super::layout::Frame;

/// A footprint may be moved by this much of its own height, so that neighbors can share it.
pub(super) const SHARED_PLAY: f32 = 0.125;

/// A shadow that moves fewer channels than this from a slice group's middle to its end is upright.
const LEAST_LEAN: f64 = 0.2;

/// A normal with a shorter level part is along the axis.
const LEAST_LEVEL_PART: f64 = 1e-6;

/// A view group, with a view in each lane.
#[derive(Clone, Default)]
pub(super) struct Perspectives {
    /// The (x, y) of a step in depth.
    pub along: [Lanes; 2],
    /// U's terms: the constant, and those in depth, z and lateral.
    pub channel: [Lanes; 4],
    /// Q's and W's.
    pub row: [Lanes; 3],
    pub distance: [Lanes; 3],
    /// The source's depth, z and lateral.
    pub source: [Lanes; 3],
    /// The sum of a voxel's entries of A, at a W of 1 and one pixel from the source.
    pub mass: Lanes,
    pub slope: Lanes,
    /// So many channels are taken to have their rows at the same heights.
    pub run: Lanes,
    /// 1 if a voxel's channel depends on its slice, and otherwise 0.
    pub leans: Lanes,
    /// How many channels and rows a detector pixel sees.
    pub strips: [Lanes; 2],
    pub frames: [Frame; LANES],
    pub views: usize,
}

/// `gradient . point + constant`
#[derive(Clone, Copy)]
struct Linear {
    gradient: Vector,
    constant: f64,
}

impl Linear {
    fn through(point: Vector, gradient: Vector) -> Self {
        Self { gradient, constant: -gradient.dot(point) }
    }

    fn at(self, point: Vector) -> f64 {
        self.gradient.dot(point) + self.constant
    }

    fn plus(self, factor: f64, other: Self) -> Self {
        let gradient = self.gradient + other.gradient * factor;
        Self { gradient, constant: self.constant + other.constant * factor }
    }

    /// Of this over `divisor`, times the divisor, where the quotient has some value.
    fn quotient_gradient(self, divisor: Self, quotient: f64) -> Vector {
        self.gradient - divisor.gradient * quotient
    }
}

impl Perspectives {
    /// Takes a pose whose central ray passes the axis at `height`. Returns the most channels and
    /// rows that a voxel spans at a W of 1.
    pub fn set(
        &mut self,
        lane: usize,
        (pose, height): (&Pose, f64),
        specification: &Specification,
        layout: &Layout,
    ) -> [f64; 2] {
        let Specification { scanner, grid, rows, .. } = specification;
        let source_distance = scanner.beam.distances().map(|[source, _]| source);
        let ([mut u, mut v, w], density) = homogeneous(pose, source_distance);
        u = u.plus(middle_of(scanner.channels) + layout.channels.start as f64, w);
        v = v.plus(middle_of(scanner.rows) - rows.start as f64, w);

        let along = depth_direction(pose, source_distance.is_none());
        let across = Vector::new(along.y, -along.x, 0.0);
        let is_transposed = v.gradient.dot(across).abs() > u.gradient.dot(across).abs();
        let mut strips = [scanner.strip_width, 1.0];
        if is_transposed {
            (u, v, strips) = (v, u, [strips[1], strips[0]]);
        }
        let mut slope = v.gradient.dot(across) / u.gradient.dot(across);
        let (mut q, on_axis) = (v.plus(-slope, u), Vector::UP * height);
        let is_flipped = q.quotient_gradient(w, q.at(on_axis) / w.at(on_axis)).z < 0.0;
        let frame = Frame { stride: layout.stride, rows: rows.len(), is_transposed, is_flipped };
        if is_flipped {
            (q, slope) = (q.plus(-2.0, q).plus(frame.last_row() as f64, w), -slope);
        }

        let steps =
            [along * grid.pixel_size, Vector::UP * grid.slice_size, across * grid.pixel_size];
        let put = |terms: &mut [Lanes], form: Linear| {
            terms[0][lane] = form.constant as f32;
            for (term, step) in terms[1..].iter_mut().zip(steps) {
                term[lane] = form.gradient.dot(step) as f32;
            }
        };
        put(&mut self.channel, u);
        put(&mut self.row, q);
        put(&mut self.distance, w);
        for (term, step) in self.source.iter_mut().zip(steps) {
            term[lane] = (pose.source.dot(step) / step.dot(step)) as f32;
        }
        [self.along[0][lane], self.along[1][lane]] = [along.x as f32, along.y as f32];
        [self.strips[0][lane], self.strips[1][lane]] = strips.map(|it| it as f32);
        let unit = source_distance.map_or(1.0, |_| grid.pixel_size);
        self.mass[lane] = (density * unit * grid.pixel_size.powi(2) * grid.slice_size) as f32;
        self.slope[lane] = slope as f32;
        self.frames[lane] = frame;

        let [channels, rows] = frame.extent();
        let at_edges = |form: Linear, edges: [isize; 2], measure: &dyn Fn(Vector) -> f64| {
            let [first, last] = edges.map(|edge| measure(form.quotient_gradient(w, edge as f64)));
            first.max(last)
        };
        let rise = |gradient: Vector| gradient.z.abs() * grid.slice_size;
        let lean = at_edges(u, [0, channels.end], &rise) * middle_of(LANES);
        self.leans[lane] = f32::from(lean > LEAST_LEAN);
        let run = (SHARED_PLAY / self.slope[lane].abs()).floor();
        self.run[lane] = run.clamp(1.0, channels.end as f32);
        let span = |it: Vector| (2.0f64).sqrt() * it.level_length() * grid.pixel_size + rise(it);
        [
            at_edges(u, [0, channels.end], &span),
            at_edges(q.plus(slope, u), [rows.start, rows.end], &span),
        ]
    }
}

/// The channel and row from the panel's middle, each times W, and W. Then the rays through a unit
/// area at a W of 1, over their distance from the source.
fn homogeneous(pose: &Pose, source_distance: Option<f64>) -> ([Linear; 3], f64) {
    let &Pose { source, middle, channel_step, row_step } = pose;
    let ray = if source_distance.is_some() { middle - source } else { source.unit() };
    let duals = [row_step.cross(ray), ray.cross(channel_step), channel_step.cross(row_step)];
    let volume = duals[2].dot(ray);
    let Some(source_distance) = source_distance else {
        let [u, v, _] = duals.map(|dual| Linear::through(middle, dual * volume.recip()));
        let one = Linear { gradient: Vector::default(), constant: 1.0 };
        return ([u, v, one], volume.abs().recip());
    };
    let magnification = volume.abs() / duals[2].length() / source_distance;
    let forms = duals.map(|dual| Linear::through(source, dual * (magnification / volume)));
    (forms, magnification.powi(3) / volume.abs())
}

fn depth_direction(pose: &Pose, is_parallel: bool) -> Vector {
    let normal = if is_parallel { pose.source.unit() } else { pose.normal(false) };
    match normal.level_length() > LEAST_LEVEL_PART {
        true => Vector::new(normal.x, normal.y, 0.0).unit(),
        false => Vector::UP.cross(pose.channel_step).unit(),
    }
}
