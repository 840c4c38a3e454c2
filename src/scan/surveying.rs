//! Taking a [`Survey`]: the checks and measurements, in their order.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{DIRECTION, FIND_SHIFTS, SCREEN};

use super::angles::AngleOrder;
use super::axis::Axis;
use super::phase::PhaseFilter;
use super::rays::Piece;
use super::reader::Reader;
use super::sample::Sample;
use super::sampling::rows_with_object;
use super::screening::storage::Storage;
use super::survey::Survey;
use super::transmission::Scan;
use super::{angles, axis, consistency, extent};

impl Survey {
    /// Measures, from a sample of the scan, whatever the options leave open.
    pub fn take(
        scan: &Scan,
        scanner: &Scanner,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let (stored, storage) = (scan, Storage::inspect(scan, options, warnings)?);
        let scan = storage.apply(scan)?.binned(options)?;
        let shape @ [views, height, channels] = scan.measurements()?.shape();
        let [a, b, c] = scanner.shape();
        ensure!(
            shape == scanner.shape(),
            Data,
            "the data are {views} views of {height} x {channels}, but the geometry has {a} angles \
             and a detector of {b} x {c}"
        );
        angles::check(scanner, warnings)?;
        let rows = rows_with_object(&scan)?;
        let mut sample = Sample::take(&scan, &rows, scanner, options, warnings)?;
        let mut order = AngleOrder::with_capacity(views)?;
        let is_open = scan.direction_is_unknown;
        let is_reversed = !options.is_set(DIRECTION)
            && (is_open || options.flag(SCREEN) && !sample.is_explained)
            && axis::direction::settle(&sample.rays, &rows, scanner, is_open, warnings)?;
        let scanner = &mut scanner.clone();
        if is_reversed {
            scanner.reverse();
        }
        order.sort(&sample.rays, &scanner.angles);
        let find = |sample: &Sample, warnings: &Warnings| {
            let calibrate = |rows| sample.calibrate(&scan, rows, options);
            axis::choose(&sample.rays, &rows, &order, scanner, options, &calibrate, warnings)
        };
        let doubts = Warnings::default();
        let mut axis = find(&sample, &doubts)?;
        match sample.place_axis(scanner, [axis.center, axis.tilt], options)? {
            true => axis = find(&sample, warnings)?,
            false => doubts.findings().into_iter().for_each(|doubt| warnings.report(doubt)),
        }
        let Axis { center, tilt, center_error, is_roll, .. } = axis;
        sample.check_object(options, warnings);
        sample.check_stripes(options, warnings);
        if sample.screening.rule.is_some() && !sample.is_explained && !options.flag(FIND_SHIFTS) {
            let scanner = Scanner { center, tilt, ..scanner.clone() };
            consistency::check(&scan, &sample, &rows, &scanner, options, warnings)?;
        }
        let Sample { gain, normalization, screening, rays: sample, .. } = sample;
        let reach = extent::reach(scanner, center);
        let [disc_reach, object_reach] = extent::object_reach(&sample, &order, scanner, center);
        let mut survey = Self {
            gain,
            center,
            tilt,
            is_rolled: is_roll,
            is_reversed,
            center_uncertainty: center_error,
            reach,
            object_reach,
            disc_reach,
            sample,
            sample_rows: rows,
            phase: PhaseFilter::of(scanner, options),
            normalization,
            storage,
            screening,
        };
        if survey.phase.is_some() {
            survey.read_sample_again(stored, options)?;
        }
        Ok(survey)
    }

    /// Makes the sample what a [`Reader`] gives of its rows under these options.
    pub fn read_sample_again(&mut self, scan: &Scan, options: &Options) -> Result<()> {
        const VIEWS_AT_ONCE: usize = 16;
        let (views, mut piece) = (self.sample.views, Piece::default());
        for (index, row) in self.sample_rows.clone().into_iter().enumerate() {
            let mut reader = Reader::new(scan, row..row + 1, self, options)?;
            for first in (0..views).step_by(VIEWS_AT_ONCE) {
                reader.read(first..views.min(first + VIEWS_AT_ONCE), &mut piece)?;
                for view in 0..piece.views {
                    let place = self.sample.span(first + view, index);
                    self.sample.copy_rays(place, &piece, piece.span(view, 0));
                }
            }
        }
        Ok(())
    }
}
