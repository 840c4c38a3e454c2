//! Finding the rotation axis on the detector: from a sample's [`rows`] where each is a slice, and
//! from the whole [`panel`] where rays cross slices.

mod columns;
mod estimate;
mod mirror;
mod moments;
mod newton;
mod panel;
mod rows;
mod sinogram;
mod workspace;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_geometry::{Beam, Scanner, middle_of};

use self::columns::Columns;
pub(super) use self::estimate::Axis;
use self::panel::{Calibrate, Panel};
use self::sinogram::Sinogram;
use self::workspace::Workspace;
use super::angles::AngleOrder;
use super::rays::Piece;

/// A center with a larger standard deviation, in channels, gets a warning.
pub(super) const MOST_CENTER_ERROR: f64 = 0.25;

/// The least channels that show a center, and the least rows that tell a roll from a shear.
const LEAST_CHANNELS: usize = 8;
const LEAST_ROLL_ROWS: usize = 16;

/// Rows may be taken for slices if the rays rise by less than this many radians.
const LEVEL_INCLINATION: f64 = 0.05;

/// Working memory for samples of one size.
pub(super) struct Scratch {
    work: Workspace,
    columns: Columns,
    panel: Option<Panel>,
}

impl Scratch {
    /// `rows` are the sample's rows on the detector, spread evenly if rays cross slices.
    pub fn new(scanner: &Scanner, rows: &[usize]) -> Result<Self> {
        let panel = scanner.crosses_slices().then(|| Panel::for_sample(scanner, rows));
        Ok(Self { panel: panel.transpose()?, ..Self::for_rows(scanner, rows)? })
    }

    fn for_rows(scanner: &Scanner, rows: &[usize]) -> Result<Self> {
        let work = Workspace::new(rows.len(), scanner.channels)?;
        Ok(Self { work, columns: Columns::new(rows.len(), scanner.channels)?, panel: None })
    }

    /// What [`Self::new`] takes besides a few views of the sample.
    pub fn bytes(scanner: &Scanner, rows: usize) -> usize {
        if scanner.crosses_slices() { Panel::sample_bytes(scanner, rows) } else { 0 }
    }
}

/// The axis, from a sample alone; `None` if the data do not show it. This allocates nothing, so a
/// live step may call it.
pub(super) fn find(
    sample: &Piece,
    rows: &[usize],
    order: &AngleOrder,
    scanner: &Scanner,
    given_tilt: Option<f64>,
    Scratch { work, columns, panel }: &mut Scratch,
) -> Option<Axis> {
    if !scanner.orbit.poses.is_empty() {
        return Some(Axis::at(scanner.center, scanner.tilt));
    }
    let mut sinogram =
        Sinogram::new(sample, scanner, order).filter(|_| sample.channels >= LEAST_CHANNELS)?;
    columns.measure(sample, &order.views, &mut work.line);
    (sinogram.scale, sinogram.columns) = (work.take_profile(columns), Some(columns));
    let is_level = scanner.orbit.feed == 0.0 && scanner.orbit.inclination.abs() < LEVEL_INCLINATION;
    let by_rows = is_level.then(|| rows::find(sinogram, rows, given_tilt, work)).flatten();
    let Some(panel) = panel else { return by_rows };
    panel.take(&sinogram, order, &mut work.line);
    // Rows so far apart show a roll only by their own centers.
    let tilt = given_tilt.or(by_rows.map(|axis| axis.tilt));
    panel.find(scanner, by_rows, tilt).or(by_rows)
}

/// The axis, from a sample and as many whole views as it takes.
pub(super) fn locate(
    sample: &Piece,
    rows: &[usize],
    order: &AngleOrder,
    scanner: &Scanner,
    given_tilt: Option<f64>,
    calibrate: Calibrate,
) -> Result<Option<Axis>> {
    let by_rows = find(sample, rows, order, scanner, given_tilt, &mut Scratch::for_rows(scanner, rows)?);
    let may_be_rolled = scanner.beam == Beam::Parallel
        && scanner.rows >= LEAST_ROLL_ROWS
        && given_tilt.is_none()
        && by_rows.is_some();
    let needs_panel = (scanner.crosses_slices() || may_be_rolled)
        && scanner.orbit.poses.is_empty()
        && sample.channels >= LEAST_CHANNELS;
    let sinogram = Sinogram::new(sample, scanner, order).filter(|_| needs_panel);
    let panel = sinogram.map(|sinogram| Panel::read(&sinogram, order, calibrate)).transpose()?;
    let Some(mut panel) = panel.flatten() else { return Ok(by_rows) };
    let found = match by_rows.filter(|_| !scanner.crosses_slices()) {
        Some(by_rows) => panel.find_roll(scanner, by_rows),
        None => panel.find(scanner, by_rows, given_tilt),
    };
    Ok(found.or(by_rows))
}

/// The axis to go on with, and a warning if it is in doubt.
pub(super) fn settle(axis: Option<Axis>, scanner: &Scanner, warnings: &Warnings) -> Axis {
    let middle = middle_of(scanner.channels);
    let Some(axis) = axis.filter(|axis| axis.is_informative(scanner.channels)) else {
        warnings.report(finding!(
            Center,
            "the data do not show where the rotation axis is, so the detector's middle ({middle}) \
             is assumed; set 'center' if it is elsewhere"
        ));
        return Axis { center_error: middle / 2.0, ..Axis::at(middle, scanner.tilt) };
    };
    if axis.center_error > MOST_CENTER_ERROR {
        warnings.report(finding!(
            Center,
            "the rotation center, {:.2}, is uncertain by {:.2} channels; check the image, and set \
             'center' if it is known",
            axis.center,
            axis.center_error
        ));
    }
    axis
}
