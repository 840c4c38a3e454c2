//! Where a file's optodes are, and how fast its light is modulated.

use hdf5::Group;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Error, Result, ensure, error, finding};
use tomostep_scan::optical::{MOST_OPTODES, OpticalScan};

use super::fields;

/// Optodes lie in a plane if they leave it by less than this share of their spread.
const FLATNESS: f64 = 0.01;

pub(super) struct Probe {
    pub sources: Vec<[f64; 2]>,
    pub detectors: Vec<[f64; 2]>,
    pub unit: Option<String>,
}

impl Probe {
    /// Prefers positions in space, since those in two dimensions may be a flattened layout.
    pub fn read(nirs: &Group, warnings: &Warnings) -> Result<Self> {
        let probe = fields::group(nirs, "probe")?;
        let in_plane =
            || Ok((positions(&probe, "sourcePos2D")?, positions(&probe, "detectorPos2D")?));
        let has_space = probe.link_exists("sourcePos3D") && probe.link_exists("detectorPos3D");
        let (sources, detectors) = match has_space.then(|| in_space(&probe)) {
            None => in_plane()?,
            Some(Ok([sources, detectors])) => flatten(&sources, &detectors)?,
            Some(Err(cause)) => {
                let found = in_plane().map_err(|_: Error| cause.clone())?;
                warnings.report(finding!(Geometry, "{cause}, so the positions in 2-D are used"));
                found
            }
        };
        let unit = fields::text(nirs, "metaDataTags/LengthUnit");
        Ok(Self { sources, detectors, unit: unit.map(|unit| unit.replace(['μ', 'µ'], "u")) })
    }
}

/// Fails for the placeholders that some writers store when they know no positions in space.
fn in_space(probe: &Group) -> Result<[Vec<[f64; 3]>; 2]> {
    let [sources, detectors] =
        [positions(probe, "sourcePos3D")?, positions(probe, "detectorPos3D")?];
    let coincide = |all: &[[f64; 3]]| all.len() > 1 && all.iter().all(|at| *at == all[0]);
    ensure!(
        ![&sources, &detectors, &[&sources[..], &detectors].concat()]
            .iter()
            .any(|all| coincide(all)),
        Data,
        "probe/sourcePos3D or probe/detectorPos3D puts all its optodes at one point"
    );
    Ok([sources, detectors])
}

fn positions<const N: usize>(probe: &Group, name: &str) -> Result<Vec<[f64; N]>> {
    let shape = fields::dataset(probe, name)?.shape();
    ensure!(
        matches!(shape[..], [1..=MOST_OPTODES, width] | [width] if width == N),
        Data,
        "probe/{name} has the shape {shape:?}; it needs 1 to {MOST_OPTODES} rows of {N}"
    );
    let values = fields::numbers(probe, name)?;
    ensure!(values.iter().all(|x| x.is_finite()), Data, "probe/{name} is not all finite");
    Ok(values.as_chunks().0.to_vec())
}

type Points = Vec<[f64; 2]>;

/// Drops the coordinate that all optodes share.
fn flatten(sources: &[[f64; 3]], detectors: &[[f64; 3]]) -> Result<(Points, Points)> {
    let spread = [0, 1, 2].map(|axis| {
        let along = || sources.iter().chain(detectors).map(|at| at[axis]);
        along().fold(f64::MIN, f64::max) - along().fold(f64::MAX, f64::min)
    });
    let widest = spread.into_iter().fold(0.0, f64::max);
    let planes = [(2, [0, 1]), (1, [0, 2]), (0, [1, 2])];
    let plane = planes.into_iter().find(|(normal, _)| spread[*normal] <= FLATNESS * widest);
    let (_, kept) = plane.ok_or_else(|| {
        error!(
            Data,
            "the optodes spread over {spread:?} in x, y and z; the model is two-dimensional, so \
             they must share one coordinate"
        )
    })?;
    let project = |all: &[[f64; 3]]| all.iter().map(|at| kept.map(|axis| at[axis])).collect();
    Ok((project(sources), project(detectors)))
}

/// The probe's modulation frequencies, in Hz.
pub(super) fn frequencies(nirs: &Group) -> Result<Vec<f64>> {
    let unit = fields::text(nirs, "metaDataTags/FrequencyUnit").unwrap_or_default();
    let known = [("mHz", 1e-3), ("Hz", 1.0), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)];
    let (_, hertz) = known.iter().find(|(name, _)| *name == unit).ok_or_else(|| {
        error!(Data, "FrequencyUnit is '{unit}'; it must be mHz, Hz, kHz, MHz or GHz")
    })?;
    Ok(fields::numbers(nirs, "probe/frequencies")?.iter().map(|value| value * hertz).collect())
}

pub(super) fn same_optodes(one: &OpticalScan, other: &OpticalScan) -> bool {
    let coordinates = |scan: &OpticalScan| [&scan.sources[..], &scan.detectors].concat().concat();
    let (ours, theirs) = (coordinates(one), coordinates(other));
    let tolerance = 1e-4 * ours.iter().fold(0.0, |most, x| x.abs().max(most));
    (one.sources.len(), ours.len()) == (other.sources.len(), theirs.len())
        && ours.iter().zip(theirs).all(|(a, b)| (a - b).abs() <= tolerance)
}
