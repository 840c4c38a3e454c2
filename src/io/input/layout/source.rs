//! The distances of an NXtomo scan, and whether they describe a cone beam.

use tomostep_base::{Finding, finding};

use super::length::Length;
use crate::input::hdf::Node;

/// In millimeters. No synchrotron's source is nearer, and no laboratory's is farther.
const FARTHEST_SOURCE: f64 = 20_000.0;
/// In channels: how far a parallel beam may misplace the rim of the field of view.
const MOST_PARALLAX: f64 = 0.25;
const MOST_MAGNIFICATION: f64 = 1.02;

/// Both count from the sample.
#[derive(Clone, Default)]
pub(in crate::input) struct Distances {
    pub source: Option<Length>,
    pub detector: Option<Length>,
    /// The channel size is the one at the sample, not at the detector.
    pub size_is_at_sample: bool,
}

/// A point source, in the terms of the options.
#[derive(Clone)]
pub struct ConeBeam {
    source_distance: f64,
    /// From the source.
    detector_distance: f64,
    /// At the detector, before binning.
    channel_size: Option<f64>,
    /// The channel size differs from the one that the file gives to the geometry.
    needs_channel_size: bool,
}

impl Distances {
    pub(super) fn read(entry: &Node, size_is_at_sample: bool) -> Self {
        // NeXus gives the source a negative distance, and not all writers follow it.
        let distance = |path| Length::read_signed(&entry.find(path)?).map(Length::abs);
        Self {
            source: distance("instrument/source/distance").filter(|length| length.value > 0.0),
            detector: distance("instrument/detector/distance"),
            size_is_at_sample,
        }
    }

    /// A pixel's size at the sample, over the channel size.
    pub(super) fn share_at_sample(&self) -> f64 {
        let ratio = || self.detector.as_ref()?.over(self.source.as_ref()?);
        ratio().filter(|_| !self.size_is_at_sample).map_or(1.0, |ratio| 1.0 / (1.0 + ratio))
    }

    /// `None` if a parallel beam does as well, or if the lengths have no unit in common.
    pub fn cone(&self, size: Option<&Length>, channels: usize) -> Option<ConeBeam> {
        let (source, detector) = (self.source.as_ref()?, self.detector.as_ref()?);
        let magnification = 1.0 + detector.over(source)?;
        let at_sample = if self.size_is_at_sample { 1.0 } else { 1.0 / magnification };
        // A point at radius r moves by up to r^2 / (2 S) from where a parallel beam shows it.
        let parallax = match size {
            Some(size) => (channels as f64).powi(2) / 8.0 * at_sample * size.over(source)?,
            None if source.is_in_millimeters => 0.0,
            None => return None,
        };
        let is_near = !source.is_in_millimeters || source.value < FARTHEST_SOURCE;
        let matters = parallax > MOST_PARALLAX
            || magnification > MOST_MAGNIFICATION && !self.size_is_at_sample;
        (is_near && matters).then(|| ConeBeam {
            source_distance: source.value,
            detector_distance: source.value + detector.value,
            channel_size: size.map(|size| size.value * at_sample * magnification),
            needs_channel_size: self.size_is_at_sample,
        })
    }
}

impl ConeBeam {
    /// For a caller who has chosen no geometry. `row_size` is the one that the file gave.
    pub fn suggestion(&self, bin: f64, row_size: Option<f64>) -> Finding {
        let spell = |length: f64| (length as f32).to_string();
        let mut options = vec![
            ("geometry", "cone".to_owned()),
            ("source-distance", spell(self.source_distance)),
            ("detector-distance", spell(self.detector_distance)),
        ];
        if let Some(size) = self.channel_size.filter(|_| self.needs_channel_size) {
            let magnification = self.detector_distance / self.source_distance;
            options.push(("channel-size", spell(size * bin)));
            options.extend(row_size.map(|size| ("row-size", spell(size * magnification))));
        }
        let size = match self.channel_size {
            Some(_) => "",
            None => "; 'channel-size' must then give the detector's pitch in mm",
        };
        let doubt = finding!(
            Geometry,
            "the file's distances describe a point source, but the beam is taken as parallel{size}"
        );
        options.into_iter().fold(doubt, |doubt, (name, value)| doubt.offer(name, value))
    }
}
