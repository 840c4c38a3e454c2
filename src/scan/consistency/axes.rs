//! Stacks whose axes are in another order than was assumed.

use tomostep_base::memory::filled;
use tomostep_base::{Finding, Result, finding};
use tomostep_geometry::{Beam, Scanner};
use tomostep_options::Options;
use tomostep_options::table::AXES;

use super::moments::{Profiles, wander};
use crate::calibration::Calibration;
use crate::rays::{Converter, Piece};
use crate::sample::Sample;
use crate::statistics::{mean, spread};
use crate::transmission::{Field, Scan};

/// A frame needs this many rows to say anything.
const LEAST_ROWS: usize = 16;

/// So many views are compared, each in so many bands of rows and of channels.
const VIEWS: usize = 6;
const BANDS: usize = 16;

/// The axis lies along the rows if their sums vary this many times as much as the columns', and by
/// this line integral.
const LOPSIDED: f64 = 10.0;
const LEAST_VARIATION: f64 = 2e-3;

/// A frame is a sinogram if one object explains all but this share of how its rows vary.
const SINOGRAM_SHARE: f64 = 0.1;

/// A scan of fewer views than this cannot be checked, and is odd enough itself.
const FEW_VIEWS: usize = 16;

/// `is_inconsistent` tells whether the views are known to contradict each other.
pub(super) fn cause(
    whole: &Scan,
    sample: &Sample,
    scanner: &Scanner,
    is_inconsistent: bool,
    options: &Options,
) -> Result<Option<Finding>> {
    if options.is_set(AXES) || scanner.rows < LEAST_ROWS || scanner.channels < BANDS {
        return Ok(None);
    }
    let has_flats = whole.flats.as_ref().and_then(Field::frames).is_some();
    let may_be_sinogram = !has_flats
        && scanner.beam == Beam::Parallel
        && (is_inconsistent || scanner.views() < FEW_VIEWS);
    Ok(if may_be_sinogram && is_sinogram(whole, sample, scanner, options)? {
        let doubt =
            finding!(Axes, "each frame looks like the sinogram of one row, and not like a view");
        Some(doubt.offer("axes", "row,view,channel"))
    } else if is_sideways(whole, sample)? {
        let doubt = finding!(
            Axes,
            "the object seems to turn about an axis that lies along the detector's rows"
        );
        Some(doubt.offer("axes", "view,channel,row"))
    } else {
        None
    })
}

fn is_sinogram(
    whole: &Scan,
    sample: &Sample,
    scanner: &Scanner,
    options: &Options,
) -> Result<bool> {
    let [views, rows, _] = scanner.shape();
    let (converter, mut frame) = (Converter::plain(sample.gain), Piece::default());
    Calibration::with(whole, 0..rows, &sample.normalization, converter, options)?
        .read(views / 2..views / 2 + 1, &mut frame)?;
    (frame.views, frame.rows) = (rows, 1);
    let all: Vec<_> = (0..rows).collect();
    let fits = |arc: f64| {
        let angles = all.iter().map(|&row| arc * row as f64 / rows as f64).collect();
        let scanner = Scanner { angles, ..scanner.clone() };
        let at = |center: f64| Profiles::new(&frame, 0, &all, &scanner, center);
        let middle = (scanner.channels as f64 - 1.0) / 2.0;
        let offset = Some(wander(&[at(middle)?]).0).filter(|offset| offset.abs() < middle)?;
        let fit = at(middle + offset)?.fit(&[]);
        Some(fit.residual < SINOGRAM_SHARE * fit.variation)
    };
    Ok([std::f64::consts::PI, std::f64::consts::TAU].into_iter().any(|arc| fits(arc) == Some(true)))
}

/// Matter keeps its place along the axis, so the sums across the axis are alike in all views.
/// The flat is the same in each, and is not needed.
fn is_sideways(whole: &Scan, sample: &Sample) -> Result<bool> {
    let (frames, has_counts) = (whole.measurements()?, whole.counts.is_some());
    let [views, rows, channels] = frames.shape();
    let usable: Vec<_> = (0..views).filter(|&view| sample.rays.is_usable(view)).collect();
    let some_rows: Vec<_> = spread(rows, 16 * BANDS).collect();
    let mut values = filled(some_rows.len() * channels, 0.0)?;
    let mut looks = Vec::new();
    for view in spread(usable.len(), VIEWS).map(|index| usable[index]) {
        frames.read_rows(view..view + 1, &some_rows, &mut values)?;
        if has_counts {
            let floor = 0.01 * mean(values.iter().copied()) as f32;
            values.iter_mut().for_each(|count| *count = -count.max(floor).ln());
        }
        let lines = || values.chunks(channels);
        let level = mean(values.iter().copied());
        let part = |band: usize, length: usize| band * length / BANDS..(band + 1) * length / BANDS;
        let of_rows = |band| {
            let rows = part(band, some_rows.len());
            mean(values[rows.start * channels..rows.end * channels].iter().copied()) - level
        };
        let of_columns =
            |band| mean(lines().flat_map(|line| &line[part(band, channels)]).copied()) - level;
        looks.push([std::array::from_fn::<_, BANDS, _>(of_rows), std::array::from_fn(of_columns)]);
    }
    let [across, along] = [0, 1].map(|side| {
        let variance = |band: usize| {
            let usual = mean(looks.iter().map(|look| look[side][band]));
            mean(looks.iter().map(|look| (look[side][band] - usual).powi(2)))
        };
        mean((0..BANDS).map(variance))
    });
    Ok(across > LOPSIDED * along && across > LEAST_VARIATION.powi(2))
}
