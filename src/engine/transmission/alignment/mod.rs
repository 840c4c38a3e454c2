//! Shifts from view to view, estimated together with a coarse image.
//!
//! ```text
//! for binned views, from coarse to fine:
//!     until the shifts settle:
//!         fit an image and a step for each view's shift to the views, jointly
//!         add the steps, less what would only move the image
//! ```
//!
//! The shifts go into the scanner's poses, so the data are never resampled.

mod gauge;
mod joint_fit;
mod views;

use tomostep_base::simd::Isa;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, finding};
use tomostep_geometry::{Beam, Grid, Scanner};
use tomostep_options::Options;
use tomostep_options::table::{CENTER, MEMORY, THREADS};
use tomostep_scan::{Reader, Scan, Survey};
use tomostep_transmission::{Projector, Specification};

use self::views::BinnedViews;
use super::model::model_for;

/// The coarsest views have at least so many channels.
const LEAST_CHANNELS: usize = 16;

/// In pixels of the binned views: the longest step, the root mean square of steps that have
/// settled, and that of last steps that get a warning.
const LONGEST_STEP: f64 = 2.0;
const SETTLED_STEP: f64 = 0.05;
const DOUBTFUL_STEP: f64 = 0.25;
const MOST_ROUNDS: usize = 5;

/// The image reaches this much past the object, and no more than this share of the way to the
/// source.
const GRID_MARGIN: f64 = 1.05;
const MOST_NEARNESS: f64 = 0.8;

/// Adds to the scanner's shifts. A center that was not given takes their constant part.
pub(super) fn find_shifts(
    scanner: &mut Scanner,
    scan: &Scan,
    survey: &mut Survey,
    (options, isa): (&Options, Isa),
    warnings: &Warnings,
) -> Result<()> {
    ensure!(
        !matches!(scanner.beam, Beam::Fan { .. }),
        Argument,
        "a fan takes no shifts from view to view; for 'find-shifts', set 'geometry' to cone"
    );
    ensure!(
        scanner.channels >= LEAST_CHANNELS,
        Argument,
        "'find-shifts' needs at least {LEAST_CHANNELS} channels, and the scan has {}",
        scanner.channels
    );
    if !scanner.crosses_slices() {
        scanner.take_tilt_for_roll(scanner.tilt);
    }
    scanner.orbit.shifts.resize(scanner.views(), [0.0; 2]);
    let calibrate = |rows| Reader::new(scan, rows, survey, options);
    let mut levels = vec![BinnedViews::read(scanner.shape(), options.count(MEMORY), &calibrate)?];
    while let Some(finer) = levels.last().filter(|it| it.channels >= 2 * LEAST_CHANNELS) {
        levels.push(finer.coarser()?);
    }
    let moves_center = !options.is_set(CENTER) && scanner.orbit.poses.is_empty();
    let (mut last_step, mut coarser_center) = (0.0, scanner.center);
    for views in levels.iter().rev() {
        coarser_center = scanner.center;
        for _ in 0..MOST_ROUNDS {
            let projector = projector(views.scanner(scanner), survey.object_reach, isa)?;
            let steps = joint_fit::steps(&*projector, views, options.value(THREADS) as usize)?;
            last_step = take_steps(scanner, steps, views, moves_center);
            if last_step < SETTLED_STEP {
                break;
            }
        }
    }
    let bin = levels[0].bins[0] as f64;
    if moves_center {
        survey.center = scanner.center;
        survey.center_uncertainty = (scanner.center - coarser_center).hypot(SETTLED_STEP * bin);
    }
    if last_step > DOUBTFUL_STEP {
        warnings.report(finding!(
            Shifts,
            "the shifts from view to view did not settle, and last moved by {:.1} channels; check \
             the image, and give them with 'shifts-from' if they are known",
            last_step * bin
        ));
    }
    Ok(())
}

/// For a grid that holds all that the rays cross.
fn projector(scanner: Scanner, object_reach: f64, isa: Isa) -> Result<Box<dyn Projector>> {
    let (model, rows, seen) = (model_for(&scanner), 0..scanner.rows, scanner.seen_slices());
    let limit =
        scanner.beam.distances().map_or(f64::INFINITY, |[source, _]| MOST_NEARNESS * source);
    let pixel_size = scanner.channel_at_axis();
    let size = (2.0 * (GRID_MARGIN * object_reach).min(limit) / pixel_size).ceil() as usize;
    let grid = Grid::centered([seen.count, size, size], pixel_size);
    let grid = grid.stacked(seen.size, seen.middle).inscribed();
    let grid = grid.slab(model.slices_crossed(&scanner, rows.clone(), &grid));
    model.projector(Specification {
        isa,
        scanner,
        rows,
        grid,
        half_width: 0.0,
        needs_columns: false,
    })
}

/// Returns the steps' root mean square, in the pixels of the views, as they are given.
fn take_steps(
    scanner: &mut Scanner,
    mut steps: Vec<[f64; 2]>,
    views: &BinnedViews,
    moves_center: bool,
) -> f64 {
    let bins = views.bins.map(|bin| bin as f64);
    for step in &mut steps {
        *step = [0, 1].map(|side| step[side].clamp(-LONGEST_STEP, LONGEST_STEP) * bins[side]);
    }
    let constant = gauge::remove_translation(scanner, &mut steps, views.shows_height());
    let to_center = if moves_center { constant } else { 0.0 };
    scanner.center += to_center;
    let mut squares = 0.0;
    for (shift, [across, up]) in scanner.orbit.shifts.iter_mut().zip(steps) {
        *shift = [shift[0] + across - to_center, shift[1] + up];
        squares += (across / bins[0]).powi(2) + (up / bins[1]).powi(2);
    }
    (squares / scanner.views() as f64).sqrt()
}
