//! The phantoms, in centimeters, and the scan that each has by default.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use tomostep_geometry::Slices;

use super::ellipse::Ellipsoid;

const TALL: f64 = f64::INFINITY;

/// Where rays cross slices, the porous body fills this share of the height that is seen; as a
/// plate, it is no thicker than this share of its width.
const HEIGHT_SHARE: f64 = 0.85;
const PLATE_SHARE: f64 = 0.2;

/// An object to scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phantom {
    /// Sauer and Bouman's: four discs of 0.48/cm in one of 0.2/cm that is 20 cm across.
    Discs,
    /// Fessler's PET transmission scan of a thorax.
    Thorax,
    /// The thorax in a fan that is narrower than the body, as in SPECT.
    TruncatedThorax,
    /// A cylinder with round pores and inclusions at every height. Where rays cross slices it
    /// is a spheroid that the scan sees whole, and in laminography a flat one.
    Pores,
}

/// How a phantom is scanned unless the caller says otherwise.
pub(super) struct Protocol {
    pub views: usize,
    pub channels: usize,
    /// The diameter that the detector sees.
    pub field: f64,
    /// The grid's width, its pixels across (one for each channel if `None`), and its width over
    /// its height.
    pub grid: (f64, Option<usize>, usize),
    pub exposure: Exposure,
    pub options: &'static [(&'static str, &'static str)],
}

pub(super) enum Exposure {
    PhotonsForEachRay(f64),
    CountsForEachRow(f64),
}

impl Phantom {
    pub(super) fn protocol(self) -> Protocol {
        let discs = Protocol {
            views: 128,
            channels: 128,
            field: 20.48,
            grid: (20.48, None, 1),
            exposure: Exposure::PhotonsForEachRay(2000.0),
            options: &[],
        };
        let thorax = Protocol {
            views: 256,
            channels: 192,
            field: 57.6,
            grid: (57.6, Some(128), 2),
            exposure: Exposure::CountsForEachRow(3e6),
            options: &[("strip-width", "2")],
        };
        match self {
            Self::Discs => discs,
            Self::Thorax => thorax,
            Self::TruncatedThorax => {
                let options = &[("strip-width", "2"), ("geometry", "fan-flat")];
                Protocol { channels: 108, field: 32.4, options, ..thorax }
            }
            Self::Pores => {
                let exposure = Exposure::PhotonsForEachRay(5000.0);
                Protocol { views: 180, channels: 256, exposure, ..discs }
            }
        }
    }

    /// The shapes, outermost first, for a scan that reaches this far above and below z = 0.
    pub(super) fn shapes(self, half_height: f64) -> Vec<Ellipsoid> {
        let shape = |[x, y]: [f64; 2], radii, attenuation| Ellipsoid {
            center: [x, y, 0.0],
            radii,
            attenuation,
        };
        match self {
            Self::Discs => vec![
                shape([0.0, 0.0], [10.0, 10.0, TALL], 0.2),
                shape([-4.0, 3.0], [2.8; 3], 0.28),
                shape([4.0, -2.5], [2.4; 3], 0.28),
                shape([3.5, 4.5], [1.2; 3], 0.28),
                shape([-3.0, -5.0], [0.8; 3], 0.28),
            ],
            // At 511 keV: soft tissue 0.096, lungs 0.025, and bone 0.165 per cm.
            Self::Thorax | Self::TruncatedThorax => vec![
                shape([0.0, 0.0], [20.0, 12.0, TALL], 0.096),
                shape([-8.8, 0.8], [5.8, 7.6, 14.0], -0.071),
                shape([9.6, 0.4], [4.8, 7.0, 13.0], -0.071),
                shape([0.0, -7.6], [2.0, 2.0, TALL], 0.069),
                shape([0.0, 10.0], [1.8, 0.7, 9.0], 0.069),
            ],
            Self::Pores => pores(half_height),
        }
    }

    /// The shapes for rays that cross slices, and see these.
    pub(super) fn shapes_within(self, seen: Slices, is_plate: bool) -> Vec<Ellipsoid> {
        let half_height = HEIGHT_SHARE * seen.count as f64 * seen.size / 2.0;
        let mut shapes = self.shapes(half_height);
        if self == Self::Pores {
            let radius = shapes[0].radii[0];
            let half_height =
                if is_plate { half_height.min(PLATE_SHARE * radius) } else { half_height };
            shapes[0].radii[2] = half_height;
            let pores = shapes.split_off(1).into_iter();
            shapes.extend(pores.filter(
                |&Ellipsoid { center: [x, y, z], radii: [size, ..], .. }| {
                    (x.hypot(y) / radius).hypot(z / half_height) + size / radius.min(half_height)
                        < 1.0
                },
            ));
            shapes.iter_mut().for_each(|shape| shape.center[2] += seen.middle);
        }
        shapes
    }
}

fn pores(half_height: f64) -> Vec<Ellipsoid> {
    const RADIUS: f64 = 8.7;
    const LARGEST: f64 = 1.4;
    const TRIES_FOR_EACH_CM: f64 = 90.0;
    const ATTENUATION: f64 = 0.115;
    // Not the scan's seed: two scans of one object must differ only in their noise.
    let mut random = Pcg64::seed_from_u64(0);
    let mut balls: Vec<Ellipsoid> = Vec::new();
    let span = 2.0 * (half_height + LARGEST);
    for attempt in 0..(span * TRIES_FOR_EACH_CM) as usize {
        let radius = 0.15 + (LARGEST - 0.15) * random.random::<f64>().powi(2);
        let distance = random.random::<f64>().sqrt() * (RADIUS - 0.3 - radius);
        let (sin, cos) = random.random_range(0.0..std::f64::consts::TAU).sin_cos();
        let z = attempt as f64 / TRIES_FOR_EACH_CM - span / 2.0;
        let center = [distance * cos, distance * sin, z];
        let is_clear = |other: &Ellipsoid| {
            let squared = (0..3).map(|axis| (center[axis] - other.center[axis]).powi(2));
            squared.sum::<f64>().sqrt() > radius + other.radii[0]
        };
        let mut near = balls.iter().rev().take_while(|other| z - other.center[2] < 2.0 * LARGEST);
        if near.all(is_clear) {
            let attenuation = ATTENUATION * [-1.0, -0.3, 0.4, 1.2][random.random_range(0..4)];
            balls.push(Ellipsoid { center, radii: [radius; 3], attenuation });
        }
    }
    let radii = [RADIUS, RADIUS, TALL];
    balls.insert(0, Ellipsoid { center: [0.0; 3], radii, attenuation: ATTENUATION });
    balls
}
