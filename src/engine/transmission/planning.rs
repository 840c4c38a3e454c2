//! Everything that is decided before memory is taken.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure};
use tomostep_geometry::{Beam, Grid, Scanner};
use tomostep_model::transmission::{Layout, Projector, Rays, Sweep};
use tomostep_options::Options;
use tomostep_options::table::*;
use tomostep_scan::live::Intake;
use tomostep_scan::{Scan, Survey};
use tomostep_solver::fbp::Fbp;
use tomostep_solver::{Evidence, Labels, Method, Setting};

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

#[derive(Clone)]
pub(super) struct Blueprint {
    pub scan: Scan,
    pub scanner: Scanner,
    pub rows: Range<usize>,
    pub survey: Arc<Survey>,
    pub evidence: Evidence,
    pub extent: Extent,
    pub method: &'static Method,
    pub projector: Projector,
    pub options: Options,
    pub warnings: Warnings,
    /// If the views are still to come, the options as the caller left them.
    pub live: Option<Options>,
}

/// What a session is asked to reconstruct.
pub(crate) struct Request<'a> {
    pub scanner: Scanner,
    pub scan: &'a Scan,
    pub warnings: &'a Warnings,
}

/// Settles the automatic options, writing them into `options`.
pub(crate) fn plan(request: Request, options: &mut Options) -> Result<Box<dyn Plan>> {
    let Request { mut scanner, scan, warnings } = request;
    let isa = instruction_set(options)?;

    let rows = chosen_rows(&scanner, options)?;
    check_center(&scanner)?;
    let live = scan.shape(options).is_none().then(|| options.clone());
    let survey = match live {
        Some(_) => Survey::assume(&scanner, options),
        None => Survey::take(scan, &scanner, options, warnings)?,
    };
    (scanner.center, scanner.tilt) = (survey.center, survey.tilt);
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
    let extent = Extent::settle(&scanner, &survey, options, warnings)?.with_slices(rows.len());
    let evidence = automatic::weigh(&survey.sample, |_| true, &scanner, extent.solved.pixel_size);
    let method = automatic::settle(options, &evidence, scan.line_integrals.is_none())?;

    let mut half_width = half_width(&scanner, survey.object_reach.min(extent.solved.reach()));
    if live.as_ref().is_some_and(|given| !given.is_set(CENTER)) {
        half_width += CENTER_PLAY * scanner.channels as f64;
    }
    let layout = Layout::new(&scanner, rows.clone(), half_width, (method.lone_slices)(options));
    let projector = Projector::new(isa, &scanner, layout, extent.solved)?;
    let (scan, survey, options, warnings) =
        (scan.clone(), Arc::new(survey), options.clone(), warnings.clone());
    Ok(Box::new(Blueprint {
        scan,
        scanner,
        rows,
        survey,
        evidence,
        extent,
        method,
        projector,
        options,
        warnings,
        live,
    }))
}

fn chosen_rows(scanner: &Scanner, options: &Options) -> Result<Range<usize>> {
    let rows = options.range(ROWS).unwrap_or(0..usize::MAX);
    let rows = rows.start..if rows.end == usize::MAX { scanner.rows } else { rows.end };
    ensure!(
        !rows.is_empty() && rows.end <= scanner.rows,
        Argument,
        "'rows' is {}, but the detector has rows 0:{}",
        options.display(ROWS),
        scanner.rows
    );
    Ok(rows)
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
        widest < 1.4,
        Argument,
        "the fan opens {:.0} degrees to one side; give 'channel-size' in the unit of the distances",
        widest.to_degrees()
    );
    Ok(())
}

/// The channels on each side of the axis that reach as far as the detector does, and as `radius`.
pub(super) fn half_width(scanner: &Scanner, radius: f64) -> f64 {
    let along = match scanner.beam {
        Beam::Parallel => radius,
        Beam::Fan { source_distance, detector_distance, curved } => {
            let angle = (radius / source_distance).min(0.9).asin();
            detector_distance * if curved { angle } else { angle.tan() }
        }
    };
    let detector = (scanner.center + 0.5).max(scanner.channels as f64 - 0.5 - scanner.center);
    (along / scanner.channel_size).max(detector)
}

impl Blueprint {
    pub fn setting(&self) -> Setting<'_> {
        let Self { scanner, projector, options, .. } = self;
        Setting {
            scanner,
            rows: self.rows.clone(),
            projector,
            options,
            threads: options.value(THREADS) as usize,
        }
    }

    pub fn has_anchor(&self) -> bool {
        self.options.value(PROXIMAL_WEIGHT) > 0.0
    }
}

impl Plan for Blueprint {
    fn grid(&self) -> Grid {
        self.extent.visible
    }

    fn memory(&self) -> u64 {
        let setting @ Setting { projector, threads, .. } = &self.setting();
        let images =
            (1 + usize::from(self.has_anchor())) * projector.grid.voxels() * size_of::<f32>();
        let bytes = images
            + Rays::bytes(&projector.layout, self.scan.background.is_some())
            + Sweep::bytes(projector, *threads)
            + Fbp::bytes(&projector.layout, *threads)
            + loading::bytes(&projector.layout)
            + (self.method.bytes)(setting)
            + self
                .live
                .as_ref()
                .map_or(0, |given| Intake::bytes(&self.scanner, self.rows.clone(), given))
            + if self.options.flag(RINGS) { Rings::bytes(&projector.layout) } else { 0 }
            + SUNDRY_BYTES;
        bytes as u64
    }

    fn build(&self, _: &Options) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Transmission::new(self.clone())?))
    }

    fn slab(&self, rows: Range<usize>, scan: Scan) -> Option<Box<dyn Plan>> {
        let extent = self.extent.with_slices(rows.len());
        let mut projector = self.projector.clone();
        projector.grid = extent.solved;
        projector.layout.divide(
            &self.scanner,
            rows.clone(),
            (self.method.lone_slices)(&self.options),
        );
        Some(Box::new(Self { scan, rows, extent, projector, ..self.clone() }))
    }

    fn labels(&self) -> Option<Labels> {
        self.method.labels
    }

    fn mean_weight(&self) -> f64 {
        self.evidence.photons
    }
}
