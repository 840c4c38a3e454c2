//! A few rows of a scan, calibrated and screened, and the decisions that this took.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::memory::reserved;
use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error, finding};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{AIR, GAIN, RINGS, SCREEN};

use crate::calibration::Calibration;
use crate::fields::Normalization;
use crate::frames::Stack;
use crate::rays::{Converter, Piece};
use crate::reader::Reader;
use crate::screening::air::{self, AirGauge};
use crate::screening::levels::{self, Levels};
use crate::screening::light::Meter;
use crate::screening::pixels::PixelRule;
use crate::screening::views::ViewJudge;
use crate::screening::{self, Screening, object};
use crate::transmission::{Field, Scan};
use crate::{gain, noise, stripes};

pub(super) struct Sample {
    /// The rows, in memory.
    scan: Scan,
    /// Their places on the detector.
    rows: Vec<usize>,
    pub normalization: Normalization,
    pub screening: Screening,
    pub gain: f64,
    pub rays: Piece,
    faulty: Vec<bool>,
    /// Whether a finding already says why no image will fit.
    pub is_explained: bool,
}

impl Sample {
    /// `whole` is the scan as the binned detector sees it.
    pub fn take(
        whole: &Scan,
        rows: &[usize],
        scanner: &Scanner,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let scan = whole.map(|frames, _| Ok(Arc::new(Stack::excerpt(&**frames, rows)?)))?;
        let mut screening = Screening::given(&scan, scanner.views(), options)?;
        let mut is_explained = false;
        if options.flag(SCREEN) && scan.counts.is_some() {
            let levels = Levels::measure(&scan)?;
            is_explained = levels.check_darks(warnings)? | check_logged(&levels, warnings);
            screening.least_flat = levels.least_flat();
        }
        let mut normalization = Normalization::choose(&scan, options, warnings)?;
        if options.flag(SCREEN) {
            gain::settle_weighting(&scan, &mut normalization, options, warnings)?;
        }
        let gain = match options.number(GAIN) {
            Some(gain) => gain,
            None => gain::measure(&scan, &normalization, &screening, &scanner.angles, options)?,
        };
        let (rows, rays, faulty) = (rows.to_vec(), Piece::default(), Vec::new());
        let mut sample =
            Self { scan, rows, normalization, screening, gain, rays, faulty, is_explained };
        if !is_explained {
            sample.screen(scanner, options, warnings)?;
        }
        sample.read(Converter::new(gain, options)?, options)?;
        if !(0..scanner.views()).any(|view| sample.rays.is_usable(view)) {
            return Err(error!(
                Data,
                "no ray in rows {:?} can be used: the values are not finite or saturated, or the \
                 flats are no brighter than the darks",
                sample.rows
            )
            .about(FindingKind::Counts));
        }
        Ok(sample)
    }

    /// Gives their weight back to the pixels that, with the axis here, may only see matter that is
    /// round about it. Returns whether the rays have changed.
    pub fn place_axis(
        &mut self,
        scanner: &Scanner,
        [center, tilt]: [f64; 2],
        options: &Options,
    ) -> Result<bool> {
        let Some(rule) = &mut self.screening.rule else { return Ok(false) };
        rule.axis = Some([center - tilt * scanner.center_row, tilt]);
        if !self.faulty.contains(&true) {
            return Ok(false);
        }
        let suspects = std::mem::take(&mut self.faulty);
        self.read(Converter::new(self.gain, options)?, options)?;
        Ok(suspects != self.faulty)
    }

    /// Warns of an object that the cost does not suit, and of a dark level that is missing.
    pub fn check_object(&mut self, options: &Options, warnings: &Warnings) {
        if self.screening.rule.is_some() && !self.is_explained {
            let has_counts = self.scan.counts.is_some();
            self.is_explained = object::check_negative(self.meter(), options, warnings)
                | (has_counts && object::check_opaque(&self.rays, options, warnings));
        }
    }

    /// Prepares other rows of the `whole` scan to be read as these were.
    pub fn calibrate(&self, whole: &Scan, rows: Range<usize>, options: &Options) -> Result<Reader> {
        let converter = Converter::new(self.gain, options)?;
        let mut calibration =
            Calibration::with(whole, rows.clone(), &self.normalization, converter, options)?;
        calibration.screen(&self.screening);
        Reader::of(calibration, rows.collect(), &self.screening)
    }

    /// Offers `rings` if the detector's gains err by more than the noise of its flats explains.
    pub fn check_stripes(&self, options: &Options, warnings: &Warnings) {
        if self.screening.rule.is_some() && !self.is_explained && !options.flag(RINGS) {
            let flats = self.scan.flats.as_ref().and_then(Field::frames);
            stripes::check(&self.rays, flats.map_or(1, |flats| flats.shape()[0]), warnings);
        }
    }

    pub fn meter(&self) -> Meter<'_> {
        Meter { sample: &self.rays, has_counts: self.scan.counts.is_some() }
    }

    /// Finds the faulty views, and matches the flats to the air.
    fn screen(&mut self, scanner: &Scanner, options: &Options, warnings: &Warnings) -> Result<()> {
        let screens = options.flag(SCREEN);
        if !screens && !options.is_set(AIR) {
            return Ok(());
        }
        let plain = Converter::plain(self.gain);
        self.read(plain.clone(), options)?;
        let peak = object::peak(&self.rays, &mut reserved(object::PEAK_RAYS)?);
        if screens {
            let mut judge = ViewJudge::new(scanner.views())?;
            let air = AirGauge::new(self.meter(), peak).map_or(0.0, |gauge| gauge.usual_line());
            let airs = [0.0, air];
            judge.judge(self.meter(), if screening::holds_object(scanner) { &airs } else { &[] });
            judge.report(warnings);
            let offsets = self.screening.offsets.iter_mut().zip(&judge.faults);
            offsets.filter(|(_, fault)| fault.is_some()).for_each(|(offset, _)| *offset = f32::NAN);
            let used = scanner.angles.iter().zip(&self.screening.offsets);
            let used = used.filter(|(_, offset)| !offset.is_nan()).map(|(angle, _)| *angle);
            self.screening.rule = Some(PixelRule::new(peak, used));
            self.read(plain, options)?;
        }
        let has_flat = self.scan.counts.is_none() || self.scan.flats.is_some();
        let mut offsets = std::mem::take(&mut self.screening.offsets);
        self.is_explained = air::settle(
            AirGauge::new(self.meter(), peak),
            has_flat,
            &mut offsets,
            options,
            warnings,
        )?;
        self.screening.offsets = offsets;
        if screens
            && self.scan.counts.is_some()
            && self.scan.darks.is_none()
            && self.scan.background.is_none()
        {
            let are_adjacent = self.rows.len() > 1 && self.rows[1] <= self.rows[0] + 2;
            let levels = noise::by_level(&self.rays, are_adjacent);
            self.is_explained |=
                levels.is_some_and(|it| levels::check_pedestal(it, self.gain, warnings));
        }
        Ok(())
    }

    fn read(&mut self, converter: Converter, options: &Options) -> Result<()> {
        let all = 0..self.rows.len();
        let mut calibration =
            Calibration::with(&self.scan, all, &self.normalization, converter, options)?;
        calibration.screen(&self.screening);
        let views = 0..calibration.views();
        let mut reader = Reader::of(calibration, self.rows.clone(), &self.screening)?;
        self.faulty = reader.faulty().to_vec();
        reader.read(views, &mut self.rays)
    }
}

fn check_logged(levels: &Levels, warnings: &Warnings) -> bool {
    let look_logged = levels.look_logged();
    if look_logged {
        let doubt = finding!(
            Counts,
            "the values are small, and greatest in the object, so they look like line integrals \
             and not like counts"
        );
        warnings.report(doubt.offer("logged", "on"));
    }
    look_logged
}
