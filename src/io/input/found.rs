//! What reading hands to the rest of the library.

use std::path::PathBuf;
use std::sync::Arc;

use tomostep_base::Result;
use tomostep_options::Options;
use tomostep_scan::optical::OpticalScan;
use tomostep_scan::{Frames, Scan};

use super::layout::ConeBeam;
use super::open_files::OpenFiles;
use super::vectors::Vectors;

/// What a file gave.
pub struct Found {
    pub measurements: Measurements,
    /// The file that was named comes first.
    pub files: Vec<PathBuf>,
    pub open_files: OpenFiles,
    pub unit: Option<String>,
}

pub enum Measurements {
    Transmission(Scan, Box<Setup>),
    Optical(OpticalScan),
}

/// What a file says about the rays.
#[derive(Clone)]
pub struct Setup {
    /// In radians. Their absence is no error yet, since the caller may have them.
    pub angles: Result<Vec<f64>>,
    /// They take the place of the angles.
    pub vectors: Option<Vectors>,
    /// How far each view's shadow is moved, in stored channels and rows.
    pub shifts: Option<Vec<[f64; 2]>>,
    /// They give the shape of the detector.
    pub frames: Arc<dyn Frames>,
    /// Options of the geometry.
    pub options: Options,
    /// They were measured on the frames as they are stored, and must follow a flip.
    pub follows_flips: bool,
    /// A point source that the file describes. Only the caller knows whether a beam was chosen.
    pub cone: Option<ConeBeam>,
}
