//! Everything that is decided before memory is taken.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure};
use tomostep_geometry::{Grid, Scanner};
use tomostep_options::Options;
use tomostep_options::table::*;
use tomostep_scan::live::Intake;
use tomostep_scan::{Scan, Survey};
use tomostep_solver::{Labels, Method, ScanStatistics, Setting};
use tomostep_transmission::{Projector, Rays, Specification, SystemModel, VolumeProjector};

use super::engine::Transmission;
use super::extent::Extent;
use super::rings::Rings;
use super::{automatic, loading};
use crate::engine::settings::instruction_set;
use crate::engine::{Engine, Plan};

/// Threads' stacks, small tables and the libraries' own buffers.
const SUNDRY_BYTES: usize = 4 << 20;

/// A center that is yet to be found gets room to move by this share of the detector.
const CENTER_PLAY: f64 = 0.1;

/// In radians, to one side.
const WIDEST_FAN: f64 = 1.4;

#[derive(Clone)]
pub(super) struct TransmissionPlan {
    pub scan: Scan,
    pub scanner: Scanner,
    pub model: &'static dyn SystemModel,
    pub survey: Arc<Survey>,
    pub statistics: ScanStatistics,
    pub extent: Extent,
    pub method: &'static Method,
    /// Tells what memory is needed. The engine makes its own, which a live scan may change.
    pub projector: Arc<dyn Projector>,
    pub options: Options,
    pub warnings: Warnings,
    /// If the views are still to come, the options as the caller left them.
    pub live: Option<Options>,
}

/// What a session is asked to reconstruct.
pub(crate) struct Request<'a> {
    pub scanner: Scanner,
    /// In place of the one that suits the scanner.
    pub model: Option<&'static dyn SystemModel>,
    pub scan: &'a Scan,
    pub warnings: &'a Warnings,
}

/// Settles the automatic options, writing them into `options`.
pub(crate) fn plan(request: Request, options: &mut Options) -> Result<Box<dyn Plan>> {
    let Request { mut scanner, model, scan, warnings } = request;
    let isa = instruction_set(options)?;

    check_center(&scanner)?;
    let live = scan.shape(options).is_none().then(|| options.clone());
    let survey = match live {
        Some(_) => Survey::assume(&scanner, options),
        None => Survey::take(scan, &scanner, options, warnings)?,
    };
    scanner.move_axis(survey.center, survey.tilt);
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
    let model = model.map_or_else(|| model_for(&scanner), Ok)?;
    let extent = Extent::settle(&scanner, &survey, options, warnings)?;
    let extent = extent.part(model, &scanner, chosen_slices(extent.visible.slices, options)?);
    let statistics = automatic::measure(
        &survey.sample,
        |view| survey.has_view(view),
        &scanner,
        extent.solved.pixel_size,
    );
    let method = automatic::settle(options, &statistics, scan.has_counts(options))?;

    let mut half_width = half_width(&scanner, survey.object_reach.min(extent.solved.reach()));
    if live.as_ref().is_some_and(|given| !given.is_set(CENTER)) {
        half_width += CENTER_PLAY * scanner.channels as f64;
    }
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
        live,
    }))
}

fn model_for(scanner: &Scanner) -> Result<&'static dyn SystemModel> {
    ensure!(!scanner.crosses_slices(), Argument, "no model takes rays that cross slices");
    Ok(&tomostep_planar::Planar)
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

/// The channels on each side of the axis that reach as far as the detector does, and as `radius`.
pub(super) fn half_width(scanner: &Scanner, radius: f64) -> f64 {
    let along = scanner.beam.distances().map_or(radius, |[source, detector]| {
        let angle = (radius / source).min(0.9).asin();
        detector * if scanner.beam.is_curved() { angle } else { angle.tan() }
    });
    let detector = (scanner.center + 0.5).max(scanner.channels as f64 - 0.5 - scanner.center);
    (along / scanner.channel_size).max(detector)
}

impl TransmissionPlan {
    pub fn setting(&self) -> Setting<'_> {
        let Self { projector, options, .. } = self;
        Setting { projector: &**projector, options, threads: options.value(THREADS) as usize }
    }

    pub fn has_proximal_term(&self) -> bool {
        self.options.value(PROXIMAL_WEIGHT) > 0.0
    }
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
            + SUNDRY_BYTES;
        bytes as u64
    }

    fn build(&self, _: &Options) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Transmission::new(self.clone())?))
    }

    fn rows(&self) -> Range<usize> {
        self.extent.rows.clone()
    }

    fn slab(&self, slices: Range<usize>, scan: Scan) -> Result<Box<dyn Plan>> {
        let extent = self.extent.part(self.model, &self.scanner, slices);
        let (rows, grid) = (extent.rows.clone(), extent.solved);
        let specification = Specification { rows, grid, ..self.projector.specification().clone() };
        let projector = self.model.projector(specification)?.into();
        Ok(Box::new(Self { scan, extent, projector, ..self.clone() }))
    }

    fn labels(&self) -> Option<Labels> {
        self.method.labels
    }

    fn mean_weight(&self) -> f64 {
        self.statistics.photons
    }
}
