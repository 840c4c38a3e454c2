//! Line integrals of ellipsoids along rays that cross slices.

use std::ops::Range;

use tomostep_geometry::{Beam, Pose, Scanner, Vector, middle_of};

use super::ellipse::Ellipsoid;

/// A pixel reads the mean of rays at these offsets from its middle, along both sides.
const RAY_OFFSETS: [f64; 3] = [-1.0 / 3.0, 0.0, 1.0 / 3.0];

/// One view of some ellipsoids.
pub(super) struct View<'a> {
    scanner: &'a Scanner,
    pose: Pose,
    /// Each with the channels and rows that its shadow may touch.
    shapes: Vec<(&'a Ellipsoid, [Range<usize>; 2])>,
}

impl<'a> View<'a> {
    pub fn new(shapes: &'a [Ellipsoid], scanner: &'a Scanner, view: usize) -> Self {
        let pose = scanner.pose(view);
        let shapes =
            shapes.iter().map(|shape| (shape, shadow_box(shape, scanner, &pose))).collect();
        Self { scanner, pose, shapes }
    }

    /// Fills one row with line integrals.
    pub fn project(&self, row: usize, out: &mut [f64]) {
        let Self { scanner, pose, shapes } = self;
        let height = row as f64 - middle_of(scanner.rows);
        let share = (RAY_OFFSETS.len() as f64).powi(-2);
        out.fill(0.0);
        for (shape, [channels, _]) in shapes.iter().filter(|(_, [_, rows])| rows.contains(&row)) {
            for channel in channels.clone() {
                let across = channel as f64 - middle_of(scanner.channels);
                for (right, up) in RAY_OFFSETS.iter().flat_map(|it| RAY_OFFSETS.map(|up| (it, up)))
                {
                    let point = pose.point(across + right * scanner.strip_width, height + up);
                    let ray = pose.ray_to(point, scanner.beam == Beam::Parallel);
                    out[channel] += share * shape.attenuation * chord(shape, point, ray);
                }
            }
        }
    }
}

/// The length of a line inside an ellipsoid, which is the unit ball once its radii are divided out.
fn chord(shape: &Ellipsoid, point: Vector, direction: Vector) -> f64 {
    let ([x, y, z], [a, b, c]) = (shape.center, shape.radii);
    let scaled = |it: Vector| Vector::new(it.x / a, it.y / b, it.z / c);
    let (start, step) = (scaled(point - Vector::new(x, y, z)), scaled(direction));
    let (miss, squared_step) = (start.cross(step), step.dot(step));
    let inside = squared_step - miss.dot(miss);
    if inside > 0.0 { 2.0 * (inside * direction.dot(direction)).sqrt() / squared_step } else { 0.0 }
}

/// The pixels about the shadows of the corners of its box; all, if that has no bounded shadow.
fn shadow_box(shape: &Ellipsoid, scanner: &Scanner, pose: &Pose) -> [Range<usize>; 2] {
    let is_parallel = scanner.beam == Beam::Parallel;
    let corners: [Vector; 8] = std::array::from_fn(|corner| {
        let side = |axis: usize| if corner >> axis & 1 == 0 { -1.0 } else { 1.0 };
        let [x, y, z] = [0, 1, 2].map(|axis| shape.center[axis] + side(axis) * shape.radii[axis]);
        Vector::new(x, y, z)
    });
    let normal = pose.normal(is_parallel);
    let is_ahead = |&corner: &Vector| pose.ray_to(corner, is_parallel).dot(normal) > 0.0;
    if !(shape.radii[2].is_finite() && corners.iter().all(is_ahead)) {
        return [0..scanner.channels, 0..scanner.rows];
    }
    let shadows = corners.map(|corner| pose.shadow(corner, is_parallel));
    [(0, scanner.channels, scanner.strip_width), (1, scanner.rows, 1.0)].map(
        |(side, count, width)| {
            let places = shadows.map(|shadow| shadow[side] + middle_of(count));
            let [first, last] =
                [f64::min, f64::max].map(|pick| places.into_iter().fold(places[0], pick));
            (first - width / 2.0) as usize..((last + width / 2.0 + 1.0) as usize).min(count)
        },
    )
}
