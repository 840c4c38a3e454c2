//! One row of a sample, as a problem of its own.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::simd::Isa;
use tomostep_cost::{Likelihood, Penalty, Potential, Prior};
use tomostep_geometry::{Beam, Grid, Orbit, Scanner};
use tomostep_planar::Planar;
use tomostep_scan::Piece;
use tomostep_solver::fbp::{Fbp, Task};
use tomostep_solver::{Aim, Problem, StopToken};
use tomostep_transmission::{FilterSettings, Rays, Specification, SystemModel, VolumeProjector};

/// A row is taken for a slice if its rays stray from one by no more than this many slices.
const MOST_STRAY: f64 = 2.5;

/// A row shows the object if it has this share of the heaviest row's mass.
const MASS_SHARE: f64 = 0.5;

/// So many views tell a row's mass.
const WEIGHED_VIEWS: usize = 8;

/// What a slice is made for.
#[derive(Clone)]
pub(in super::super) struct SliceSetting {
    /// Of one row.
    pub scanner: Scanner,
    pub grid: Grid,
    pub half_width: f64,
    pub isa: Isa,
    pub threads: usize,
    /// Whether the scan has other slices.
    pub is_of_volume: bool,
}

impl SliceSetting {
    /// `None` unless every view sees one slice in one row, or nearly so.
    pub fn new(
        scanner: &Scanner,
        grid: &Grid,
        half_width: f64,
        (isa, threads): (Isa, usize),
    ) -> Option<Self> {
        let Orbit { roll, inclination, feed, poses, shifts, .. } = &scanner.orbit;
        let rise = (roll.abs() + inclination.abs()) * scanner.channels as f64 / 2.0;
        let is_level = *feed == 0.0 && rise < MOST_STRAY && poses.is_empty() && shifts.is_empty();
        let beam = match scanner.beam {
            Beam::Cone { source_distance, detector_distance } => {
                Beam::Fan { source_distance, detector_distance, curved: false }
            }
            beam => beam,
        };
        let orbit = Orbit::default();
        let scanner =
            Scanner { beam, rows: 1, center_row: 0.0, tilt: 0.0, orbit, ..scanner.clone() };
        let (is_of_volume, grid) = (grid.slices > 1, Grid { slices: 1, bottom: 0.0, ..*grid });
        is_level.then_some(Self { scanner, grid, half_width, isa, threads, is_of_volume })
    }

    pub fn specification(&self) -> Specification {
        let Self { scanner, grid, half_width, isa, .. } = self.clone();
        Specification { isa, scanner, rows: 0..1, grid, half_width, needs_columns: false }
    }

    pub fn filter(&self, cutoff: f64) -> FilterSettings {
        FilterSettings { cutoff, object_half_width: self.half_width, threads: self.threads }
    }
}

/// The sample's rows that are slices through the object, the middle ones first. `rows` are its rows
/// on the detector. Allocates nothing.
pub(super) fn rows_to_try<const MOST: usize>(
    sample: &Piece,
    rows: &[usize],
    scanner: &Scanner,
) -> [Option<usize>; MOST] {
    let mass = |row: usize| {
        let views = (0..sample.views).step_by(sample.views.div_ceil(WEIGHED_VIEWS));
        let lines = views.flat_map(|view| &sample.lines[sample.span(view, row)]);
        lines.map(|&line| f64::from(line)).sum::<f64>().abs()
    };
    let height = |row: usize| (rows[row] as f64 - scanner.center_row).abs();
    let spread = match scanner.beam {
        Beam::Cone { detector_distance, .. } => {
            scanner.channels as f64 / 2.0 * scanner.channel_size / detector_distance
        }
        _ => 0.0,
    };
    let least = MASS_SHARE * (0..rows.len()).map(mass).fold(0.0, f64::max);
    let mut chosen = [None; MOST];
    for place in 0..MOST {
        chosen[place] = (0..rows.len())
            .filter(|&row| !chosen.contains(&Some(row)) && height(row) * spread < MOST_STRAY)
            .filter(|&row| mass(row) > least)
            .min_by(|&a, &b| height(a).total_cmp(&height(b)));
    }
    chosen
}

pub(super) struct Slice {
    pub scanner: Scanner,
    pub problem: Problem,
    pub fbp: Fbp,
}

impl Slice {
    pub fn new(setting: &SliceSetting, cutoff: f64) -> Result<Self> {
        let projector = Planar.projector(setting.specification())?;
        let prior =
            Prior { potential: Potential::Gaussian, beta: 0.0, diagonal: true, slice_weight: 0.0 };
        let fbp = Fbp::new(&*projector, setting.filter(cutoff))?;
        let problem = Problem {
            rays: Rays::new(projector.rays(), Likelihood::Quadratic, false)?,
            penalty: Penalty::new(prior, true),
            image: filled(setting.grid.voxels(), 0.0)?,
            volume_projector: VolumeProjector::new(&*projector, setting.threads)?,
            projector,
            revision: 0,
            aim: Aim::exact(&setting.grid),
        };
        Ok(Self { scanner: setting.scanner.clone(), problem, fbp })
    }

    /// Works on the FBP of the measured line integrals. Returns false if `stop` stopped it first.
    pub fn invert(&mut self, stop: &StopToken) -> bool {
        self.fbp.advance(&self.scanner, &mut self.problem, &|_| true, Task::Replace, stop)
    }
}
