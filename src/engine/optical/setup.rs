//! The medium that the options describe, with a value for each that was left out.

use std::f64::consts::TAU;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_optical::{LIGHT_SPEED, Outline, Setup};
use tomostep_options::choices::LengthUnit;
use tomostep_options::table::{
    FREQUENCY, LENGTH_UNIT, MEDIUM_CENTER, REFLECTION, REFRACTIVE_INDEX, SCATTERING, SIDE, SIDE_Y,
    SIZE,
};
use tomostep_options::{Options, choices};
use tomostep_scan::optical::{MOST_OPTODES, OpticalScan};

const DEFAULT_SIZE: usize = 129;
const LEAST_SIZE: usize = 3;
const MOST_NODES: usize = 1025 * 1025;

/// Typical of tissue in the near infrared, per metre.
const DEFAULT_SCATTERING: f64 = 1000.0;

/// An optode outside the medium by less than this share of its side is taken to be on its edge.
const SLACK: f64 = 0.005;

pub(super) fn settle(
    [sources, detectors]: [&[[f64; 2]]; 2],
    scan: &OpticalScan,
    options: &mut Options,
    warnings: &Warnings,
) -> Result<Setup> {
    ensure!(
        sources.len().max(detectors.len()) <= MOST_OPTODES,
        Argument,
        "{} sources and {} detectors are past the limit of {MOST_OPTODES} each",
        sources.len(),
        detectors.len()
    );
    let frequency = scan.frequency.or(options.number(FREQUENCY)).ok_or_else(|| {
        error!(Argument, "set the data's option 'frequency', in Hz; 0 is steady light")
    })?;
    options.set_number(FREQUENCY, frequency)?;
    if let (None, Some(unit)) = (options.choice::<LengthUnit>(), &scan.unit) {
        // A unit that we do not know matters only if it is needed, below.
        options.set_text(LENGTH_UNIT, unit).ok();
    }
    let metres = metres_per_unit(options);
    if options.number(SCATTERING).is_none() {
        options.set_number(SCATTERING, DEFAULT_SCATTERING * metres.clone()?)?;
        warnings.report(finding!(
            Model,
            "assuming a reduced scattering of 1 per mm; set 'scattering' if it is known"
        ));
    }
    let (scattering, index) = (options.value(SCATTERING), options.value(REFRACTIVE_INDEX));
    let reflection = options.number(REFLECTION).unwrap_or_else(|| reflection_against_air(index));
    options.set_number(REFLECTION, reflection)?;
    let wavenumber =
        if frequency > 0.0 { TAU * frequency * index * metres? / LIGHT_SPEED } else { 0.0 };

    let outline = outline(&[sources, detectors].concat(), scattering, options)?;
    for (name, optodes) in [("source", sources), ("detector", detectors)] {
        if let Some(at) = optodes.iter().find(|at| !holds(&outline, **at)) {
            let Outline { center, sides: [width, height], .. } = outline;
            return Err(error!(
                Argument,
                "the {name} at {at:?} is outside the medium, which is {width} by {height} about \
                 {center:?}; check 'side', 'side-y', 'medium' and 'medium-center'"
            ));
        }
    }
    let size = options.count(SIZE).unwrap_or(DEFAULT_SIZE);
    ensure!(size >= LEAST_SIZE, Argument, "an optical 'size' is at least {LEAST_SIZE}, not {size}");
    let rows = outline.grid(size).rows;
    ensure!(
        rows * size <= MOST_NODES,
        Memory,
        "{rows} x {size} nodes are past the optical model's limit of {MOST_NODES}; choose a smaller 'size'"
    );
    options.set_number(SIZE, size as f64)?;
    let (sources, detectors) = (sources.to_vec(), detectors.to_vec());
    Ok(Setup { outline, size, sources, detectors, scattering, wavenumber, reflection })
}

fn metres_per_unit(options: &Options) -> Result<f64> {
    match options.choice() {
        Some(LengthUnit::Metres) => Ok(1.0),
        Some(LengthUnit::Centimetres) => Ok(1e-2),
        Some(LengthUnit::Millimetres) => Ok(1e-3),
        Some(LengthUnit::Micrometres) => Ok(1e-6),
        None => Err(error!(Argument, "the unit of the positions is not known; set 'length-unit'")),
    }
}

/// A = (1 + R) / (1 - R), with the effective reflectance R of diffuse light found from Fresnel's
/// equations (Haskell et al., 1994).
fn reflection_against_air(index: f64) -> f64 {
    const POINTS: usize = 4000;
    let [mut of_fluence, mut of_flux] = [0.0; 2];
    for point in 0..POINTS {
        let inside = (point as f64 + 0.5) / POINTS as f64;
        // Cosines of the angles to the normal; the outer one is 0 past the critical angle.
        let outside = (1.0 - index * index * (1.0 - inside * inside)).max(0.0).sqrt();
        let reflected = |a: f64, b: f64| ((index * a - b) / (index * a + b)).powi(2);
        let fresnel = (reflected(inside, outside) + reflected(outside, inside)) / 2.0;
        of_fluence += 2.0 * inside * fresnel / POINTS as f64;
        of_flux += 3.0 * inside * inside * fresnel / POINTS as f64;
    }
    (1.0 + of_flux) / (1.0 - of_fluence)
}

fn holds(outline: &Outline, at: [f64; 2]) -> bool {
    outline.depth(at) >= -SLACK * outline.sides[0].min(outline.sides[1])
}

fn outline(optodes: &[[f64; 2]], scattering: f64, options: &mut Options) -> Result<Outline> {
    let is_disc = options.is(choices::Medium::Disc);
    ensure!(!(is_disc && options.is_set(SIDE_Y)), Argument, "a disc has a 'side' but no 'side-y'");
    let around = |center: [f64; 2]| {
        let span = |axis: usize| {
            let offsets = optodes.iter().map(|at| [at[0] - center[0], at[1] - center[1]]);
            let reach = offsets.map(|to| if is_disc { to[0].hypot(to[1]) } else { to[axis].abs() });
            2.0 * (reach.fold(0.0, f64::max) + 1.0 / scattering)
        };
        let width = options.number(SIDE);
        let height = options.number(SIDE_Y).or(width);
        let sides = [width.unwrap_or_else(|| span(0)), height.unwrap_or_else(|| span(1))];
        Outline { center, sides, is_disc }
    };
    let middle = [0, 1].map(|axis| {
        let along = || optodes.iter().map(|at| at[axis]);
        (along().fold(f64::MAX, f64::min) + along().fold(f64::MIN, f64::max)) / 2.0
    });
    let fits_origin =
        options.is_set(SIDE) && optodes.iter().all(|at| holds(&around([0.0; 2]), *at));
    let outline = match *options.numbers(MEDIUM_CENTER) {
        [x, y] => around([x, y]),
        [] => around(if fits_origin { [0.0; 2] } else { middle }),
        _ => return Err(error!(Argument, "'medium-center' is two numbers, X,Y")),
    };
    let Outline { center: [x, y], sides: [width, height], .. } = outline;
    options.set_text(MEDIUM_CENTER, &format!("{x},{y}"))?;
    options.set_number(SIDE, width)?;
    if !is_disc {
        options.set_number(SIDE_Y, height)?;
    }
    Ok(outline)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reflection_matches_the_published_effective_reflectances() {
        for (index, reflectance) in [(1.0, 0.0), (1.33, 0.431), (1.4, 0.493)] {
            let reflection = reflection_against_air(index);
            assert!(((reflection - 1.0) / (reflection + 1.0) - reflectance).abs() < 1e-3);
        }
    }
}
