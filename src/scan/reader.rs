//! Reading some rows of a scan, screened, a few views at a time.

use std::ops::Range;

use tomostep_base::memory::filled;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_options::Options;

use crate::calibration::Calibration;
use crate::phase::Retrieval;
use crate::rays::{Converter, Piece, View};
use crate::screening::pixels::{Census, PixelRule};
use crate::screening::spots;
use crate::screening::{Screening, spell_runs};
use crate::statistics::spread;
use crate::survey::Survey;
use crate::transmission::Scan;

/// Some rows of a scan, whose faulty pixels are known.
pub struct Reader {
    calibration: Calibration,
    rows: Vec<usize>,
    /// The pixels that screening found.
    faulty: Vec<bool>,
    /// `None` unless spots are looked for.
    least_spot: Option<f32>,
    spots: usize,
    /// The views on either side of the latest piece, and their numbers. A spot shows against them.
    before: (Option<usize>, Piece),
    after: (Option<usize>, Piece),
    phase: Option<Phase>,
}

/// Phase retrieval reads more rows than are wanted.
struct Phase {
    retrieval: Retrieval,
    wanted: Range<usize>,
    tall: Piece,
}

impl Reader {
    /// The most that it holds for each pixel of its rows, beside flats and darks.
    pub const BYTES_PER_PIXEL: usize = Census::BYTES_PER_PIXEL + 4 * size_of::<f32>();

    /// Prepares some rows to be read as the survey decided.
    pub fn new(
        scan: &Scan,
        rows: Range<usize>,
        survey: &Survey,
        options: &Options,
    ) -> Result<Self> {
        let mut converter = Converter::new(survey.gain, options)?;
        let scan = survey.storage.apply(scan)?.binned(options)?;
        let ([_, height, channels], mut read, mut phase) =
            (scan.measurements()?.shape(), rows.clone(), None);
        if let Some(filter) = survey.phase {
            read = filter.rows_felt(rows.clone(), height);
            let shape = ([read.len(), channels], height);
            let retrieval = Retrieval::new(filter, shape, &mut converter, options)?;
            let wanted = rows.start - read.start..rows.end - read.start;
            phase = Some(Phase { retrieval, wanted, tall: Piece::default() });
        }
        let mut calibration =
            Calibration::with(&scan, read.clone(), &survey.normalization, converter, options)?;
        calibration.screen(&survey.screening);
        Ok(Self { phase, ..Self::of(calibration, read.collect(), &survey.screening)? })
    }

    /// `rows` are the calibration's on the detector.
    pub(super) fn of(
        mut calibration: Calibration,
        rows: Vec<usize>,
        screening: &Screening,
    ) -> Result<Self> {
        let mut faulty = Vec::new();
        if let Some(rule) = &screening.rule {
            faulty = find_faulty(&calibration, &rows, rule, screening)?;
            for (is_faulty, is_masked) in faulty.iter_mut().zip(&mut calibration.mask) {
                (*is_faulty, *is_masked) = (*is_faulty && !*is_masked, *is_faulty);
            }
        }
        let least_spot = screening.rule.map(|rule| rule.least_spot());
        let (before, after) = Default::default();
        Ok(Self { calibration, rows, faulty, least_spot, spots: 0, before, after, phase: None })
    }

    pub(super) fn faulty(&self) -> &[bool] {
        &self.faulty
    }

    /// Reads these views into `piece`, which takes their shape. Views in order are read only once.
    pub fn read(&mut self, views: Range<usize>, piece: &mut Piece) -> Result<()> {
        let Some(mut phase) = self.phase.take() else { return self.read_screened(views, piece) };
        let Phase { retrieval, wanted, tall } = &mut phase;
        self.read_screened(views, tall)?;
        retrieval.apply(tall);
        piece.resize([tall.views, wanted.len(), tall.channels], !tall.background.is_empty())?;
        (0..tall.views).for_each(|view| piece.copy_rows(view, (tall, view), wanted.clone()));
        self.phase = Some(phase);
        Ok(())
    }

    fn read_screened(&mut self, views: Range<usize>, piece: &mut Piece) -> Result<()> {
        let Self { calibration, before, after, .. } = self;
        let Some(least) = self.least_spot else { return calibration.read(views, piece) };
        calibration.shape(views.len(), piece)?;
        let kept = usize::from(after.0 == Some(views.start));
        if kept == 1 {
            piece.copy_view(0, &after.1, 0);
        }
        calibration.read_into(views.start + kept..views.end, piece, kept)?;
        let next = Some(views.end).filter(|&view| view < calibration.views());
        for (side, view) in [(&mut *before, views.start.checked_sub(1)), (&mut *after, next)] {
            if let Some(view) = view.filter(|_| side.0 != view) {
                calibration.read(view..view + 1, &mut side.1)?;
            }
            side.0 = view;
        }
        let [first, last] = [&*before, &*after].map(|(view, piece)| view.map(|_| piece.view(0)));
        self.spots += reject_spots(piece, [first, last], least);
        calibration.shape(1, &mut before.1)?;
        before.1.copy_view(0, piece, piece.views - 1);
        before.0 = Some(views.end - 1);
        Ok(())
    }

    /// Tells what was found in the views that were read.
    pub fn report(&self, warnings: &Warnings) {
        let place = format!("rows {}", spell_runs(&self.rows));
        self.calibration.report_unlit(&place, warnings);
        let channels = self.faulty.len() / self.rows.len();
        let pixels = (0..self.faulty.len()).filter(|&pixel| self.faulty[pixel]);
        let mut columns: Vec<_> = pixels.map(|pixel| pixel % channels).collect();
        if let count @ 1.. = columns.len() {
            columns.sort_unstable();
            columns.dedup();
            warnings.report(finding!(
                Pixels,
                "dead, stuck, hot or noisy pixels get no weight: {count} in {place}, at channels {}",
                spell_runs(&columns)
            ));
        }
        let (views, fields) = (self.spots, self.calibration.spotted);
        if views + fields > 0 && self.least_spot.is_some() {
            warnings.report(finding!(
                Spots,
                "zingers or gamma spots are left out of {place}: {views} in the views, and {fields} \
                 in the flats and darks"
            ));
        }
    }
}

fn find_faulty(
    calibration: &Calibration,
    rows: &[usize],
    rule: &PixelRule,
    screening: &Screening,
) -> Result<Vec<bool>> {
    let views: Vec<_> =
        (0..calibration.views()).filter(|&view| !screening.offset(view).is_nan()).collect();
    let pixels = calibration.mask.len();
    let (mut census, mut piece) = (Census::new(rows.len(), pixels / rows.len())?, Piece::default());
    for view in spread(views.len(), census.begin(views.len())).map(|index| views[index]) {
        calibration.read(view..view + 1, &mut piece)?;
        census.add(piece.view(0));
    }
    let mut mask = filled(pixels, false)?;
    mask.copy_from_slice(&calibration.mask);
    census.judge(rule, rows, &mut mask);
    Ok(mask)
}

/// Takes the weight from the spots of a piece, and counts them. `outer` are the views on either
/// side of it. Allocates nothing.
pub(super) fn reject_spots(piece: &mut Piece, outer: [Option<View>; 2], least: f32) -> usize {
    let (pixels, mut found) = (piece.rows * piece.channels, 0);
    for view in 0..piece.views {
        let [(counts_before, counts, counts_after), (lines_before, lines, lines_after)] =
            [&mut piece.counts, &mut piece.lines].map(|values| {
                let (before, rest) = values.split_at_mut(view * pixels);
                let (own, after) = rest.split_at_mut(pixels);
                (before.rchunks(pixels).next(), own, after.chunks(pixels).next())
            });
        let inner = [counts_before.zip(lines_before), counts_after.zip(lines_after)];
        let others = [0, 1].map(|side| {
            let view = inner[side].map(|(counts, lines)| View { counts, lines }).or(outer[side]);
            view.filter(|view| view.counts.iter().any(|&count| count >= 0.0))
        });
        found += spots::reject(counts, lines, piece.channels, others, least);
    }
    found
}
