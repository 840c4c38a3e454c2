//! Rays that cross slices: a flat panel in any pose, lit by a point source or a parallel beam.
//!
//! An entry of A is a product: a voxel's share of a channel, times its share of a row. The second
//! is the same for all pixels at one depth, so the kernels resample rows onto slices once for each
//! depth, and the rest is a fan's work with a slice in each lane. `footprint.rs` has the formulas.

mod column;
mod filter;
mod footprint;
mod helix;
mod hessian;
mod kernel;
mod layout;
mod matrix;
mod perspective;
mod projector;

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use tomostep_base::Result;
use tomostep_geometry::{Beam, Grid, Scanner, Vector, middle_of};
use tomostep_transmission::{Projector, Specification, SystemModel};

/// How far a footprint may reach past its voxel's true shadow, in voxels and in rows.
const VOXEL_PLAY: f64 = 0.3;
const ROW_PLAY: f64 = 0.15;

/// A grid's support is taken as a prism with this many sides.
const SIDES: usize = 16;

/// Rays that run near the axis are followed for this many times the panel's size.
const LONGEST_CLIMB: f64 = 2.0;

#[derive(Debug)]
pub struct Cone;

impl SystemModel for Cone {
    fn rows_seeing(&self, scanner: &Scanner, grid: &Grid) -> Range<usize> {
        let corners = corners(grid);
        let seeing = (0..scanner.views()).map(|view| rows_in_shadow(scanner, view, &corners));
        hull(seeing).unwrap_or(0..1)
    }

    fn views_seeing(&self, scanner: &Scanner, grid: &Grid) -> Range<usize> {
        let corners = corners(grid);
        let sees = |&view: &usize| !rows_in_shadow(scanner, view, &corners).is_empty();
        hull((0..scanner.views()).filter(sees).map(|view| view..view + 1)).unwrap_or(0..1)
    }

    fn slices_crossed(&self, scanner: &Scanner, rows: Range<usize>, grid: &Grid) -> Range<isize> {
        let radius = grid.reach() + VOXEL_PLAY * grid.pixel_size;
        let panel = (scanner.rows as f64 * scanner.row_at_axis())
            .max(scanner.channels as f64 * scanner.channel_at_axis());
        let play = (0.5 + VOXEL_PLAY) * grid.slice_size + ROW_PLAY * scanner.row_at_axis();
        let crossed = |view: usize| {
            let (pose, level) = (scanner.pose(view), scanner.height(view));
            let [low, high] = scanner.heights_crossed(&pose, rows.clone(), radius);
            let climb = LONGEST_CLIMB * panel.max(grid.slices as f64 * grid.slice_size);
            let [low, high] = [low.max(level - climb) - play, high.min(level + climb) + play]
                .map(|height| (height - grid.bottom) / grid.slice_size);
            low.ceil() as isize..high.floor() as isize + 1
        };
        hull((0..scanner.views()).map(crossed)).unwrap_or(0..0)
    }

    fn has_direct_inverse(&self, scanner: &Scanner) -> bool {
        filter::suits(scanner)
    }

    fn projector(&self, specification: Specification) -> Result<Box<dyn Projector>> {
        Ok(Box::new(matrix::Matrix::new(specification)?))
    }
}

/// Of a prism round a grid's support.
fn corners(grid: &Grid) -> Vec<Vector> {
    let radius = (grid.reach() + VOXEL_PLAY * grid.pixel_size) / (PI / SIDES as f64).cos();
    let ends = [-0.5 - VOXEL_PLAY, grid.slices as f64 - 0.5 + VOXEL_PLAY];
    let edge = |side: usize| {
        let (sin, cos) = (TAU * side as f64 / SIDES as f64).sin_cos();
        ends.map(|slice| Vector::new(radius * cos, radius * sin, grid.height(slice)))
    };
    (0..SIDES).flat_map(edge).collect()
}

fn rows_in_shadow(scanner: &Scanner, view: usize, corners: &[Vector]) -> Range<usize> {
    let (pose, is_parallel) = (scanner.pose(view), scanner.beam == Beam::Parallel);
    let normal = pose.normal(is_parallel);
    if corners.iter().any(|&corner| pose.ray_to(corner, is_parallel).dot(normal) <= 0.0) {
        return 0..scanner.rows;
    }
    let rows = corners.iter().map(|&it| pose.shadow(it, is_parallel)[1] + middle_of(scanner.rows));
    let [low, high] =
        rows.fold([f64::MAX, f64::MIN], |[low, high], row| [low.min(row), high.max(row)]);
    let end = (high + 1.5 + ROW_PLAY).floor() as usize;
    (low - 0.5 - ROW_PLAY).ceil() as usize..end.min(scanner.rows)
}

/// The shortest range that holds all those that are not empty.
fn hull<T: Copy + Ord>(ranges: impl Iterator<Item = Range<T>>) -> Option<Range<T>> {
    ranges.filter(|it| it.start < it.end).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
}
