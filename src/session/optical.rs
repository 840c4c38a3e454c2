//! Optical measurements from the caller's memory.

use tomostep_base::{Result, ensure};
use tomostep_scan::optical::{MOST_OPTODES, Readings};

use crate::session::Data;

impl Data {
    /// Copies an amplitude and a phase for each pair of a source and a detector: all detectors of
    /// the first source, then of the next. NaN marks a missing pair; phases may be wrapped.
    pub fn set_optical(&mut self, amplitude: &[f64], phase: &[f64]) -> Result<()> {
        let readings = copy(amplitude, phase)?;
        self.optical.get_or_insert_default().measured = Some(readings);
        Ok(())
    }

    /// Copies the same pairs, measured on a uniform medium, to remove the optodes' couplings.
    pub fn set_optical_reference(&mut self, amplitude: &[f64], phase: &[f64]) -> Result<()> {
        let readings = copy(amplitude, phase)?;
        self.optical.get_or_insert_default().reference = Some(readings);
        Ok(())
    }
}

fn copy(amplitude: &[f64], phase: &[f64]) -> Result<Readings> {
    let (pairs, most) = (amplitude.len().max(phase.len()), MOST_OPTODES * MOST_OPTODES);
    ensure!(pairs <= most, Argument, "{pairs} optical pairs are past the limit of {most}");
    Readings::new(amplitude.to_vec(), phase.to_vec(), false)
}
