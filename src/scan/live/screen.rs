//! Screening a live scan, by the rules for a whole one, from the views so far.

use tomostep_base::memory::{filled, reserved};
use tomostep_base::warnings::Warnings;
use tomostep_base::{Finding, FindingKind, Result, ensure};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::choices::Air;
use tomostep_options::table::{BIN, SCREEN};

use crate::rays::{Piece, View};
use crate::screening::light::Meter;
use crate::screening::pixels::{Census, PixelRule};
use crate::screening::views::{self, ViewJudge};
use crate::screening::{air, holds_object, object};
use crate::transmission::Scan;

/// What takes the weight from rays, or scales their flat, as they are calibrated.
pub(super) struct Marks {
    /// For each pixel of the kept rows.
    pub mask: Vec<bool>,
    /// What is added to each view's line integrals: NaN if it gets no weight.
    pub offsets: Vec<f32>,
    pub saturation: f32,
}

/// Nothing here allocates after [`Self::new`].
pub(super) struct LiveScreen {
    /// What the caller knows, and that with what was found.
    pub given: Marks,
    pub marks: Marks,
    pub is_on: bool,
    air: Option<Air>,
    /// The kept rows on the detector.
    rows: Vec<usize>,
    rule: Option<PixelRule>,
    census: Census,
    judge: ViewJudge,
    /// The mask as the latest census would have it.
    next_mask: Vec<bool>,
    scratch: Vec<f64>,
    /// The air's line integral that the flats are scaled for, and whether more is left to mend.
    air_line: f32,
    has_dim_air: bool,
    pub spots: usize,
}

impl LiveScreen {
    pub const BYTES_PER_PIXEL: usize = Census::BYTES_PER_PIXEL + 3;

    pub fn new(scan: &Scan, scanner: &Scanner, rows: &[usize], options: &Options) -> Result<Self> {
        let (views, channels) = (scanner.views(), scanner.channels);
        let bin_area = options.value(BIN).powi(2) as f32;
        let marks = || -> Result<_> {
            let mut marks = Marks {
                mask: given_mask(scan, scanner, rows, options)?,
                offsets: filled(views, 0.0)?,
                saturation: scan.saturation(options).map_or(f32::INFINITY, |it| it * bin_area),
            };
            views::leave_out_listed(&mut marks.offsets, options)?;
            Ok(marks)
        };
        Ok(Self {
            given: marks()?,
            marks: marks()?,
            is_on: options.flag(SCREEN),
            air: options.choice(),
            rows: rows.to_vec(),
            rule: None,
            census: Census::new(rows.len(), channels)?,
            judge: ViewJudge::new(views)?,
            next_mask: filled(rows.len() * channels, false)?,
            scratch: reserved(views.max(object::PEAK_RAYS))?,
            air_line: 0.0,
            has_dim_air: false,
            spots: 0,
        })
    }

    /// The least line integral by which a spot stands out; `None` unless they are looked for.
    pub fn least_spot(&self) -> Option<f32> {
        self.rule.map(|rule| rule.least_spot())
    }

    /// Whether each view's flat is scaled to its own air.
    pub fn follows_air(&self) -> bool {
        self.air == Some(Air::PerView)
    }

    /// Takes one view's air from a sample that has only the given marks.
    pub fn follow_air(&mut self, sample: &Piece, view: usize) {
        let own = air::of_brighter_end(Meter { sample, has_counts: true }, view).line();
        self.marks.offsets[view] =
            self.given.offsets[view] - if own.is_finite() { own as f32 } else { self.air_line };
    }

    /// Finds the faulty views and the air's level, in a sample that has only the given marks.
    /// Returns whether that changes any view.
    pub fn judge_views(&mut self, sample: &Piece, scanner: &Scanner) -> bool {
        let meter = Meter { sample, has_counts: true };
        let peak = object::peak(sample, &mut self.scratch);
        let level = air::Level::measure(meter, peak, &mut self.scratch);
        let is_mended = match self.air {
            Some(asked) => asked != Air::Off,
            None => self.is_on && level.is_beyond_flat,
        };
        // Noise in the level alone must not have every view calibrated again.
        let line = if is_mended && level.line.is_finite() { level.line as f32 } else { 0.0 };
        if !is_mended || f64::from(line - self.air_line).abs() > level.error {
            self.air_line = line;
        }
        self.has_dim_air = self.is_on && self.air.is_none() && level.is_dim;
        if self.is_on {
            let airs = [0.0, level.line];
            self.judge.judge(meter, if holds_object(scanner) { &airs } else { &[] });
        }
        let mut has_changed = false;
        for view in 0..sample.views {
            let before = self.marks.offsets[view];
            self.marks.offsets[view] = self.given.offsets[view] - self.air_line;
            if self.judge.faults[view].is_some() {
                self.marks.offsets[view] = f32::NAN;
            } else if self.follows_air() {
                self.follow_air(sample, view);
            }
            has_changed |= before.to_bits() != self.marks.offsets[view].to_bits();
        }
        let used = (0..sample.views).filter(|&view| sample.is_usable(view));
        self.rule = self.is_on.then(|| PixelRule::new(peak, used.map(|view| scanner.angles[view])));
        has_changed
    }

    /// Returns how many of so many views the census takes.
    pub fn begin_census(&mut self, views: usize) -> usize {
        self.census.begin(if self.is_on { views } else { 0 })
    }

    pub fn count(&mut self, view: View) {
        self.census.add(view);
    }

    /// Masks the faulty pixels, allowing for matter that is round about any known axis. Returns
    /// whether the mask has changed.
    pub fn judge_pixels(&mut self, axis: Option<&Scanner>) -> bool {
        let Some(rule) = &mut self.rule else { return false };
        rule.axis = axis.map(|scanner| [scanner.center_of_row(0), scanner.tilt]);
        self.next_mask.copy_from_slice(&self.given.mask);
        self.census.judge(rule, &self.rows, &mut self.next_mask);
        std::mem::swap(&mut self.marks.mask, &mut self.next_mask);
        self.marks.mask != self.next_mask
    }

    /// Forgets what was found in the views. The detector's faults last.
    pub fn reset(&mut self) {
        self.judge.faults.fill(None);
        self.marks.offsets.copy_from_slice(&self.given.offsets);
        (self.air_line, self.has_dim_air, self.spots) = (0.0, false, 0);
    }

    pub fn warn(&self, warnings: &Warnings) {
        use FindingKind::*;
        let doubts: [(_, _, _, &[_]); 5] = [
            (
                self.marks.mask != self.given.mask,
                Pixels,
                "dead, stuck, hot or noisy pixels get no weight",
                &[],
            ),
            (self.spots > 0, Spots, "zingers or gamma spots are left out", &[]),
            (
                self.judge.faults.iter().any(Option::is_some),
                Views,
                "views that show no beam, or no object, get no weight",
                &[],
            ),
            (
                self.air.is_none() && self.air_line != 0.0,
                Air,
                "the air in the views is brighter than the flats, so the flats are scaled to it",
                &[],
            ),
            (
                self.has_dim_air,
                Air,
                "both ends of the detector are darker than the flats; if they see air, and not a \
                 wide object, set 'air' to per-view",
                &[("air", "per-view")],
            ),
        ];
        for (_, kind, message, options) in doubts.into_iter().filter(|doubt| doubt.0) {
            warnings.report(Finding::fixed(kind, message, options));
        }
    }
}

/// The caller's map of bad pixels, in some binned rows.
fn given_mask(
    scan: &Scan,
    scanner: &Scanner,
    rows: &[usize],
    options: &Options,
) -> Result<Vec<bool>> {
    let (channels, bin) = (scanner.channels, options.value(BIN) as usize);
    let mut mask = filled(rows.len() * channels, false)?;
    let Some(map) = scan.as_described(options)?.bad_pixels else { return Ok(mask) };
    let [_, height, width] = map.shape();
    ensure!(
        [(height / bin).max(1), width / bin] == [scanner.rows, channels],
        Data,
        "the map of bad pixels is {height} x {width}, but the detector is {} x {}",
        scanner.rows * bin,
        channels * bin
    );
    let mut line = filled(width, 0.0)?;
    for (mask, &row) in mask.chunks_exact_mut(channels).zip(rows) {
        for row in row * bin..height.min((row + 1) * bin) {
            map.read(0..1, row..row + 1, &mut line)?;
            for (is_masked, marks) in mask.iter_mut().zip(line.chunks(bin)) {
                *is_masked |= marks.iter().any(|&mark| mark != 0.0);
            }
        }
    }
    Ok(mask)
}
