//! Finding the rotation axis on the detector: from a sample's [`rows`] where each is a slice, and
//! from the whole [`panel`] where rays cross slices.

mod columns;
pub(super) mod direction;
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
use tomostep_options::Options;
use tomostep_options::table::{CENTER, FIND_SHIFTS, ROLL, TILT};

use self::columns::Columns;
pub(super) use self::estimate::Axis;
use self::panel::{Calibrate, Panel};
use self::sinogram::Sinogram;
use self::workspace::Workspace;
use super::angles::AngleOrder;
use super::rays::Piece;
use super::sampling::is_level;
use super::survey::given_uncertainty;

/// A center with a larger standard deviation, in channels, gets a warning.
pub(super) const MOST_CENTER_ERROR: f64 = 0.25;

/// The least channels that show a center, and the least rows that tell a roll from a shear.
const LEAST_CHANNELS: usize = 8;
const LEAST_ROLL_ROWS: usize = 16;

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
    let sinogram = mended(sample, order, scanner, columns, work)?;
    let by_rows = is_level(scanner).then(|| rows::find(sinogram, rows, given_tilt, work)).flatten();
    let Some(panel) = panel else { return by_rows };
    panel.take(&sinogram, order, &mut work.line);
    // Rows so far apart show a roll only by their own centers.
    let tilt = given_tilt.or(by_rows.map(|axis| axis.tilt));
    panel.find(scanner, by_rows, tilt).or(by_rows)
}

/// A sample's sinogram, of a usual size and without its faulty pixels.
fn mended<'a>(
    sample: &'a Piece,
    order: &'a AngleOrder,
    scanner: &'a Scanner,
    columns: &'a mut Columns,
    work: &mut Workspace,
) -> Option<Sinogram<'a>> {
    let mut sinogram =
        Sinogram::new(sample, scanner, order).filter(|_| sample.channels >= LEAST_CHANNELS)?;
    columns.measure(sample, &order.views, &mut work.line);
    sinogram.scale = work.take_profile(columns);
    sinogram.columns = Some(columns);
    Some(sinogram)
}

/// The axis that the options give, or else the one that the data show.
pub(super) fn choose(
    sample: &Piece,
    rows: &[usize],
    order: &AngleOrder,
    scanner: &Scanner,
    options: &Options,
    calibrate: Calibrate,
    warnings: &Warnings,
) -> Result<Axis> {
    let tilt = options.number(TILT).or(options.is_set(ROLL).then_some(scanner.tilt));
    if !scanner.orbit.poses.is_empty() {
        return Ok(Axis::at(scanner.center, scanner.tilt));
    }
    if let Some(center) = options.number(CENTER) {
        let given = Axis::at(center, tilt.unwrap_or(scanner.tilt));
        return Ok(Axis { center_error: given_uncertainty(options), ..given });
    }
    let axis = locate(sample, rows, order, scanner, tilt, calibrate)?;
    // The search for shifts refines the center, which they blur until then.
    let unheard = Warnings::default();
    Ok(settle(axis, scanner, if options.flag(FIND_SHIFTS) { &unheard } else { warnings }))
}

/// The axis, from a sample and as many whole views as it takes.
fn locate(
    sample: &Piece,
    rows: &[usize],
    order: &AngleOrder,
    scanner: &Scanner,
    given_tilt: Option<f64>,
    calibrate: Calibrate,
) -> Result<Option<Axis>> {
    let by_rows =
        find(sample, rows, order, scanner, given_tilt, &mut Scratch::for_rows(scanner, rows)?);
    let may_be_rolled = scanner.beam == Beam::Parallel
        && scanner.rows >= LEAST_ROLL_ROWS
        && given_tilt.is_none()
        && by_rows.is_some();
    let needs_panel =
        (scanner.crosses_slices() || may_be_rolled) && sample.channels >= LEAST_CHANNELS;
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
fn settle(axis: Option<Axis>, scanner: &Scanner, warnings: &Warnings) -> Axis {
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
