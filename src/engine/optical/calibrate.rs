//! From an instrument's readings to the model's terms: couplings and the background.

use num_complex::Complex64;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_optical::{Diffusion, Setup};
use tomostep_options::Options;
use tomostep_options::table::REFERENCE_FROM;
use tomostep_scan::optical::OpticalScan;

/// The background is fitted on at most this many nodes across.
const FITTING_SIZE: usize = 129;
const FITTING_STEPS: usize = 12;

/// No instrument is taken to match the diffusion equation more closely than this.
const LEAST_MODEL_ERROR: f64 = 0.003;
const NOTABLE_MODEL_ERROR: f64 = 0.05;

type Pairs = Vec<Option<Complex64>>;

/// Complex readings; a pair that either set lacks is missing from both.
pub(super) struct Light {
    measured: Pairs,
    reference: Option<Pairs>,
}

impl Light {
    /// `None` if there are no measurements, as in a session that only simulates.
    pub fn new(scan: &OpticalScan, setup: &Setup, options: &Options) -> Result<Option<Self>> {
        ensure!(
            scan.reference.is_some() || !options.is_set(REFERENCE_FROM),
            State,
            "'reference-from' is read when a file is opened; set it before that, or give the \
             reference from memory"
        );
        let Some(measured) = &scan.measured else {
            ensure!(scan.reference.is_none(), Data, "there is a reference, but no measurement");
            return Ok(None);
        };
        let mut measured = measured.fluence(options);
        let mut reference = scan.reference.as_ref().map(|reference| reference.fluence(options));
        for (name, pairs) in [("measurement", Some(&measured)), ("reference", reference.as_ref())] {
            let found = pairs.map_or(setup.pairs(), Vec::len);
            let (sources, detectors) = (setup.sources.len(), setup.detectors.len());
            ensure!(
                found == setup.pairs(),
                Data,
                "the {name} has {found} pairs, but the geometry has {sources} sources and \
                 {detectors} detectors"
            );
        }
        for (measured, reference) in measured.iter_mut().zip(reference.iter_mut().flatten()) {
            (*measured, *reference) = measured.zip(*reference).unzip();
        }
        ensure!(
            measured.iter().any(Option::is_some),
            Data,
            "no pair has an amplitude above 0 and a finite phase"
        );
        Ok(Some(Self { measured, reference }))
    }

    /// The uniform absorption whose log amplitudes fit best: those of the reference, with any
    /// coupling allowed for each optode, or else the measured ones as they are.
    pub fn background(&self, setup: &Setup) -> Result<f64> {
        let mut model =
            Diffusion::new(&Setup { size: setup.size.min(FITTING_SIZE), ..setup.clone() })?;
        let pairs = self.reference.as_ref().unwrap_or(&self.measured);
        let mut misfit = |root: f64| {
            let fitted = pairs.iter().zip(model.solve_uniform(root * root));
            let mut logs: Vec<_> = fitted.map(|(y, f)| y.map(|y| (y / f).norm().ln())).collect();
            if self.reference.is_some() {
                remove_couplings(&mut logs, setup.detectors.len());
            }
            logs.into_iter().flatten().collect::<Vec<f64>>()
        };
        // Log amplitudes are nearly linear in the root of the absorption, so secants converge fast.
        let unit = setup.natural_absorption(0.0).sqrt();
        let (mut earlier, mut root) = ((unit, misfit(unit)), 2.0 * unit);
        for _ in 0..FITTING_STEPS {
            let errors = misfit(root);
            let changes = || errors.iter().zip(&earlier.1).map(|(now, then)| (now, now - then));
            let length: f64 = changes().map(|(_, change)| change * change).sum();
            let along: f64 = changes().map(|(error, change)| error * change).sum();
            let next = root - (root - earlier.0) * along / length;
            if !(next.is_finite() && length > 1e-16) {
                break;
            }
            let next = next.clamp(root / 4.0, root * 4.0);
            if (next - root).abs() < 1e-3 * root.max(unit) && next * next < setup.scattering {
                return Ok(next * next);
            }
            (earlier, root) = ((root, errors), next);
        }
        Err(error!(
            Data,
            "no uniform absorption fits the amplitudes; check 'scattering' and 'side', or set 'background'"
        ))
    }

    /// The model's relative error. The grid's part falls as the square of the spacing, so it
    /// follows from two coarser grids (Richardson).
    pub fn model_error(&self, setup: &Setup, background: f64, warnings: &Warnings) -> Result<f64> {
        let cells = setup.size - 1;
        let [fine, coarse] = [cells.min(64), cells.min(64) / 2];
        let uniform = |cells: usize| {
            let mut model = Diffusion::new(&Setup { size: cells + 1, ..setup.clone() })?;
            Ok(model.solve_uniform(background).to_vec())
        };
        let pairs = uniform(fine)?.into_iter().zip(uniform(coarse)?).zip(&self.measured);
        let gaps: Vec<f64> =
            pairs.filter_map(|((a, b), y)| y.map(|_| (a / b).ln().norm_sqr())).collect();
        let gap = (gaps.iter().sum::<f64>() / gaps.len() as f64).sqrt();
        let [own, fine, coarse] = [cells, fine, coarse].map(|cells| (cells as f64).powi(-2));
        let error = (gap * own / (coarse - fine)).hypot(LEAST_MODEL_ERROR).min(1.0);
        if error > NOTABLE_MODEL_ERROR {
            warnings.report(finding!(
                Model,
                "on this grid the model is off by about {:.0}%; a larger 'size' would give a truer image",
                100.0 * error
            ));
        }
        Ok(error)
    }

    /// The measurements as unit sources and detectors would give them, given what the model
    /// predicts for the uniform background.
    pub fn calibrated(&self, uniform: &[Complex64], warnings: &Warnings) -> Result<Pairs> {
        let Some(reference) = &self.reference else {
            check_against(&self.measured, uniform, warnings)?;
            return Ok(self.measured.clone());
        };
        let pairs = self.measured.iter().zip(reference).zip(uniform);
        Ok(pairs
            .map(|((y, reference), f)| {
                Some((*y)? / (*reference)? * f).filter(|y| y.norm().is_normal())
            })
            .collect())
    }
}

/// Takes from a table the part that is a term for each row plus a term for each column.
fn remove_couplings(table: &mut [Option<f64>], columns: usize) {
    let rows = table.len() / columns;
    let all_rows = (0..rows).map(|row| (row * columns, 1, columns));
    let lines = all_rows.chain((0..columns).map(|column| (column, columns, rows)));
    // One round is exact for a full table; missing pairs need more.
    for (first, stride, count) in lines.cycle().take(30 * (rows + columns)) {
        let present = table[first..].iter().step_by(stride).take(count).flatten();
        let (sum, found) =
            present.fold((0.0, 0.0), |(sum, found), value| (sum + value, found + 1.0));
        let present = table[first..].iter_mut().step_by(stride).take(count).flatten();
        present.for_each(|value| *value -= sum / found);
    }
}

/// Catches readings that no image could explain. The brightest pairs see least of the inside, so
/// they should be near the uniform medium's.
fn check_against(measured: &Pairs, uniform: &[Complex64], warnings: &Warnings) -> Result<()> {
    let mut pairs: Vec<_> =
        measured.iter().zip(uniform).filter_map(|(y, f)| Some(((*y)?, *f))).collect();
    let phase_error = |turn: fn(&Complex64) -> Complex64| {
        pairs.iter().map(|(y, f)| (turn(y) / f).arg().abs()).sum::<f64>() / pairs.len() as f64
    };
    let (as_given, mirrored) = (phase_error(|y| *y), phase_error(Complex64::conj));
    ensure!(
        as_given < 0.05 || as_given < 2.0 * mirrored,
        Data,
        "the phases fit a uniform medium only with their sign reversed; change 'phase-sign'"
    );
    pairs.sort_by(|a, b| b.1.norm().total_cmp(&a.1.norm()));
    let brightest = &pairs[..pairs.len().div_ceil(8)];
    let mut distances: Vec<_> = brightest.iter().map(|(y, f)| (y / f).ln().norm()).collect();
    distances.sort_by(f64::total_cmp);
    if distances[distances.len() / 2] > 0.5 || as_given > 0.5 {
        warnings.report(finding!(
            Model,
            "the measurements are far from those of a uniform medium with unit sources, so the \
             image may be wrong; give 'reference-from', or check 'phase-unit', 'frequency', \
             'scattering' and 'reflection'"
        ));
    }
    Ok(())
}
