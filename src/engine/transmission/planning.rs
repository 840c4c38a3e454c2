//! Deciding everything before memory is taken.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, ensure};
use tomostep_geometry::{Grid, Scanner, middle_of};
use tomostep_options::Options;
use tomostep_options::choices::Direction;
use tomostep_options::table::*;
use tomostep_scan::live::Intake;
use tomostep_scan::{Piece, Scan, Survey, phase};
use tomostep_solver::{CoarseStart, Labels, Setting, StopToken};
use tomostep_transmission::{Rays, Specification, SystemModel, VolumeProjector};

use super::engine::Transmission;
use super::extent::Extent;
use super::model::{half_width, model_for};
use super::plan::{CENTER_PLAY, TransmissionPlan};
use super::rings::Rings;
use super::trial::{SharpnessTrial, SliceSetting, hardening};
use super::{alignment, automatic, loading};
use crate::engine::settings::instruction_set;
use crate::engine::{Engine, Plan, Watch};

/// Threads' stacks, small tables and the libraries' own buffers.
const SUNDRY_BYTES: usize = 4 << 20;

/// An object that is wider than the detector by more than this factor gets no trial of priors.
/// The left-out views would judge its surround, which a few passes cannot solve.
const WIDEST_TRIED: f64 = 1.25;

/// In radians, to one side.
const WIDEST_FAN: f64 = 1.4;

/// What a session is asked to reconstruct.
pub(crate) struct Request<'a> {
    pub scanner: Scanner,
    /// In place of the one that suits the scanner.
    pub model: Option<&'static dyn SystemModel>,
    pub scan: &'a Scan,
    /// The unit of length in millimeters, if it is known.
    pub unit: Option<f64>,
    pub warnings: &'a Warnings,
    /// Poses and starts the problem as release 0.1.0 did, to match the slabs that it finished.
    pub follows_first_release: bool,
}

/// Settles the automatic options, writing them into `options`.
pub(crate) fn plan(request: Request, options: &mut Options) -> Result<Box<dyn Plan>> {
    let Request { mut scanner, model, scan, unit, warnings, follows_first_release } = request;
    let isa = instruction_set(options)?;

    if follows_first_release {
        options.set_text(SCREEN, "off")?;
        options.set_number(MOMENTUM, 0.0)?;
    }
    check_center(&scanner)?;
    phase::settle_length(&scanner, unit, options)?;
    let live = scan.shape(options).is_none().then(|| options.clone());
    let mut survey = match live {
        Some(_) => Survey::assume(&scanner, options),
        None => Survey::take(scan, &scanner, options, warnings)?,
    };
    if follows_first_release {
        survey.object_reach = survey.disc_reach;
    }
    if survey.is_reversed {
        scanner.reverse();
        options.choose(Direction::Reverse);
    }
    if survey.is_rolled && !scanner.crosses_slices() {
        scanner.take_tilt_for_roll(survey.tilt);
    }
    scanner.move_axis(survey.center, survey.tilt);
    if options.flag(FIND_SHIFTS) {
        ensure!(
            live.is_none(),
            Argument,
            "'find-shifts' needs all the views at once, so not a live scan"
        );
        alignment::find_shifts(&mut scanner, scan, &mut survey, (options, isa), warnings)?;
    }
    for (key, value) in [
        (CENTER, survey.center),
        (CENTER_UNCERTAINTY, survey.center_uncertainty),
        (TILT, survey.tilt),
        (GAIN, survey.gain),
        (CHANNEL_SIZE, scanner.channel_size),
    ] {
        options.set_number(key, value)?;
    }
    options.set_text(SIMD, isa.name())?;
    let model = model.unwrap_or_else(|| model_for(&scanner));
    let whole = Extent::settle(&scanner, &survey, options, warnings)?;
    let slices = chosen_slices(whole.visible.slices, options)?;
    if scanner.crosses_slices() {
        record_orbit(&scanner, &whole.visible, options)?;
    }
    let mut half_width = half_width(&scanner, survey.object_reach.min(whole.solved.reach()));
    if live.as_ref().is_some_and(|given| !given.is_set(CENTER)) {
        half_width += CENTER_PLAY * scanner.channels as f64;
    }
    let machine = (isa, options.value(THREADS) as usize);
    let slice = SliceSetting::new(&scanner, &whole.solved, half_width, machine);
    if live.is_none() {
        hardening::settle((scan, &mut survey), &scanner, slice.as_ref(), options, warnings)?;
    }
    ensure!(
        !hardening::is_wanted(options),
        Unsupported,
        "'fit-hardening' needs a whole scan; give a live one the 'beam-hardening' of an earlier one"
    );
    let mut statistics =
        automatic::measure(&survey.sample, |view| survey.has_view(view), &scanner, &whole.solved);
    statistics.is_truncated = whole.has_margin();
    statistics.lacks_wedge |= !model.has_direct_inverse(&scanner);
    let is_unexplained = warnings
        .findings()
        .iter()
        .all(|it| it.options().next().is_none() && it.kind() != FindingKind::Misfit);
    let judges_fit = options.flag(SCREEN)
        && automatic::chooses_beta(options)
        && options.value(SHARPNESS) >= 0.0
        && whole.solved.pixel_size <= scanner.channel_at_axis()
        && survey.object_reach <= survey.reach
        && is_unexplained;
    let has_surround = survey.object_reach > WIDEST_TRIED * survey.reach;
    let trial = slice.filter(|it| {
        automatic::chooses_beta(options) && SharpnessTrial::suits(it) && !has_surround
    });
    if let Some(setting) = trial.as_ref().filter(|_| live.is_none()) {
        let mut trial = SharpnessTrial::new(setting, options)?;
        trial.begin((&survey.sample, &survey.sample_rows), &scanner, &statistics);
        statistics.sharpness = trial.advance(&StopToken::default()).unwrap_or(0.0);
        // Patches also fit the surround's fine structure, which flatters a weak prior.
        if survey.object_reach > survey.reach {
            statistics.sharpness = statistics.sharpness.min(0.0);
        }
    }
    let extent = whole.part(model, &mut scanner, slices, live.is_some());
    let method = automatic::settle(options, &statistics, scan.has_counts(options))?;
    ensure!(
        !method.is_direct || model.has_direct_inverse(&scanner),
        Unsupported,
        "FBP needs views on one circle or level helix, with rows that run across the axis; \
         choose another 'solver'"
    );

    let projector = model
        .projector(Specification {
            isa,
            scanner: scanner.clone(),
            rows: extent.rows.clone(),
            grid: extent.solved,
            half_width,
            needs_columns: (method.needs_columns)(options),
        })?
        .into();
    // No estimate of memory counts it.
    survey.sample = Piece::default();
    let (scan, survey, options, warnings) =
        (scan.clone(), Arc::new(survey), options.clone(), warnings.clone());
    Ok(Box::new(TransmissionPlan {
        scan,
        scanner,
        model,
        survey,
        statistics,
        extent,
        method,
        projector,
        options,
        warnings,
        judges_fit,
        follows_first_release,
        live_trial: trial.filter(|_| live.is_some()),
        live,
        typical_squared_norm: 0.0,
    }))
}

/// Writes down where the rays and slices were found to be.
fn record_orbit(scanner: &Scanner, grid: &Grid, options: &mut Options) -> Result<()> {
    options.set_number(SLICE_SIZE, grid.slice_size)?;
    options.set_number(Z_CENTER, grid.height(middle_of(grid.slices)))?;
    if scanner.orbit.poses.is_empty() {
        options.set_number(ROW_SIZE, scanner.row_size)?;
        options.set_number(CENTER_ROW, scanner.center_row)?;
        options.set_number(ROLL, scanner.orbit.roll.to_degrees())?;
    }
    Ok(())
}

fn chosen_slices(slices: usize, options: &Options) -> Result<Range<usize>> {
    let chosen = options.range(ROWS).unwrap_or(0..usize::MAX);
    let chosen = chosen.start..if chosen.end == usize::MAX { slices } else { chosen.end };
    ensure!(
        !chosen.is_empty() && chosen.end <= slices,
        Argument,
        "'rows' is {}, but the scan gives rows 0:{slices}",
        options.display(ROWS)
    );
    Ok(chosen)
}

fn check_center(scanner: &Scanner) -> Result<()> {
    let (center, channels) = (scanner.center, scanner.channels as f64);
    ensure!(
        (-channels..2.0 * channels).contains(&center),
        Argument,
        "'center' is {center}, far off a detector of {channels} channels"
    );
    let widest = scanner.ray(center.max(channels - center)).0.abs();
    ensure!(
        widest < WIDEST_FAN,
        Argument,
        "the fan opens {:.0} degrees to one side; give 'channel-size' in the unit of the distances",
        widest.to_degrees()
    );
    Ok(())
}

impl Plan for TransmissionPlan {
    fn grid(&self) -> Grid {
        self.extent.visible
    }

    fn memory(&self) -> u64 {
        let setting @ &Setting { projector, threads, .. } = &self.setting();
        let images = (1 + usize::from(self.has_proximal_term()))
            * projector.grid().voxels()
            * size_of::<f32>();
        let bytes = images
            + Rays::bytes(projector.rays(), self.scan.background.is_some())
            + VolumeProjector::bytes(projector, threads)
            + projector.fbp_filter_bytes(threads)
            + loading::bytes(projector.layout())
            + (self.method.bytes)(setting)
            + self
                .live
                .as_ref()
                .map_or(0, |given| Intake::bytes(&self.scanner, self.extent.rows.clone(), given))
            + if self.options.flag(RINGS) { Rings::bytes(projector.layout()) } else { 0 }
            + self.live_trial.as_ref().map_or(0, SharpnessTrial::bytes)
            + if self.starts_coarsely() { CoarseStart::bytes(projector, threads) } else { 0 }
            + SUNDRY_BYTES;
        bytes as u64
    }

    fn build(&self, _: &Options, watch: &Watch) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Transmission::new(self.clone(), watch)?))
    }

    fn closed(&self) -> Option<Arc<dyn Plan>> {
        Some(Arc::new(Self { scan: self.scan.closed(), ..self.clone() }))
    }

    fn rows(&self) -> Range<usize> {
        self.extent.rows.clone()
    }

    fn slab(&self, slices: Range<usize>, scan: Scan) -> Result<Box<dyn Plan>> {
        let mut scanner = self.scanner.clone();
        let extent = self.extent.part(self.model, &mut scanner, slices, false);
        let (rows, grid) = (extent.rows.clone(), extent.solved);

        let specification = Specification {
            scanner: scanner.clone(),
            rows,
            grid,
            ..self.projector.specification().clone()
        };
        let projector = self.model.projector(specification)?.into();
        // The rays through a wider object also count what lies outside the slices.
        let energy = if self.statistics.is_truncated { 0.0 } else { self.statistics.slice_energy };
        let typical_squared_norm = energy * extent.visible.slices as f64;
        Ok(Box::new(Self {
            scan,
            scanner,
            extent,
            projector,
            typical_squared_norm,
            ..self.clone()
        }))
    }

    fn labels(&self) -> Option<Labels> {
        self.method.labels
    }

    fn data_curvature(&self) -> f64 {
        let grid = &self.extent.solved;
        let views = self.scanner.views() as f64 * automatic::share_of_scan(&self.scanner, grid);
        2.0 * views * self.statistics.photons * grid.pixel_size.powi(3)
            / self.scanner.channel_at_axis()
    }
}
