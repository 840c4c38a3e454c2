//! SNIRF files of frequency-domain optical measurements.

mod channels;
mod fields;
mod probe;

use std::path::Path;

pub use channels::{AMPLITUDE, PHASE};
use channels::{Channel, STEADY_AMPLITUDE};
use hdf5::Group;
use probe::Probe;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_options::table::{FREQUENCY, REFERENCE_FROM, TIME_POINT, WAVELENGTH};
use tomostep_options::{Options, choices};
use tomostep_scan::optical::{OpticalScan, Readings};

use super::hdf::open_hdf5;

/// Reads one wavelength, frequency and time point, and the reference if the options name one.
pub(super) fn read(path: &Path, options: &Options, warnings: &Warnings) -> Result<OpticalScan> {
    let (mut scan, wavelength) = read_one(path, options, warnings)?;
    let Some(reference_file) = options.text(REFERENCE_FROM).map(Path::new) else {
        return Ok(scan);
    };
    let mut same = options.clone();
    same.set_number(WAVELENGTH, wavelength)?;
    same.set_number(FREQUENCY, scan.frequency.unwrap_or(0.0))?;
    same.set_number(TIME_POINT, 0.0)?;
    let (reference, _) = read_one(reference_file, &same, warnings)?;
    ensure!(
        probe::same_optodes(&scan, &reference),
        Data,
        "the reference {} does not have the sources and detectors of {}",
        reference_file.display(),
        path.display()
    );
    scan.reference = reference.measured;
    scan.reference_file = Some(reference_file.to_owned());
    Ok(scan)
}

/// One file's measurements, and their wavelength.
fn read_one(path: &Path, options: &Options, warnings: &Warnings) -> Result<(OpticalScan, f64)> {
    let file = open_hdf5(path)?;
    read_root(&file, options, warnings)
        .map_err(|cause| cause.reworded(format!("{}: {cause}", path.display())))
}

fn read_root(root: &Group, options: &Options, warnings: &Warnings) -> Result<(OpticalScan, f64)> {
    let recordings = fields::numbered(root, "nirs")?;
    let (_, first) = recordings.first().ok_or_else(|| error!(Data, "there is no group /nirs"))?;
    if recordings.len() > 1 {
        warnings.report(finding!(
            Layout,
            "the file holds {} recordings; reading /{first}",
            recordings.len()
        ));
    }
    let nirs = fields::group(root, first)?;
    let probe = Probe::read(&nirs, warnings)?;
    let mut channels = channels::read(&nirs, &probe, options.count(TIME_POINT), warnings)?;

    let steady = options.number(FREQUENCY) == Some(0.0)
        && channels.iter().any(|channel| channel.kind == STEADY_AMPLITUDE);
    keep_kind(&mut channels, steady)?;
    let wavelengths = fields::numbers(&nirs, "probe/wavelengths")?;
    let wavelength = choose(&mut channels, WAVELENGTH, &wavelengths, options, warnings)?;
    let frequency = match steady {
        true => 0.0,
        false => choose(&mut channels, FREQUENCY, &probe::frequencies(&nirs)?, options, warnings)?,
    };
    let measured = Some(pair_up(&channels, &probe, steady, options)?);
    let Probe { sources, detectors, unit } = probe;
    let frequency = Some(frequency);
    let scan = OpticalScan { sources, detectors, unit, frequency, measured, ..Default::default() };
    Ok((scan, wavelength))
}

fn keep_kind(channels: &mut Vec<Channel>, steady: bool) -> Result<()> {
    let has = |kind| channels.iter().any(|channel| channel.kind == kind);
    if !steady && !has(AMPLITUDE) {
        ensure!(
            !has(STEADY_AMPLITUDE),
            Data,
            "the file is continuous-wave: it has no frequency-domain amplitudes and phases; set \
             'frequency' to 0 to reconstruct from its amplitudes alone"
        );
        return Err(error!(
            Data,
            "no channel is a frequency-domain amplitude (dataType {AMPLITUDE}); the first has \
             dataType {}",
            channels[0].kind
        ));
    }
    let wanted: &[usize] = if steady { &[STEADY_AMPLITUDE] } else { &[AMPLITUDE, PHASE] };
    channels.retain(|channel| wanted.contains(&channel.kind));
    Ok(())
}

/// Keeps the channels of one wavelength or of one frequency, and returns its value.
fn choose(
    channels: &mut Vec<Channel>,
    key: tomostep_options::Key,
    values: &[f64],
    options: &Options,
    warnings: &Warnings,
) -> Result<f64> {
    let name = key.name();
    let is_wavelength = name == WAVELENGTH.name();
    let unit = if is_wavelength { "nm" } else { "Hz" };
    let number = |channel: &Channel| match is_wavelength {
        true => channel.wavelength,
        false => channel.frequency,
    };
    let mut used: Vec<usize> = channels.iter().map(number).collect();
    used.sort_unstable();
    used.dedup();
    let listed = &values[..values.len().min(16)];
    let value = |&used: &usize| {
        let value = values.get(used.wrapping_sub(1)).filter(|v| v.is_finite() && **v >= 0.0);
        value.copied().ok_or_else(|| {
            error!(Data, "a channel has {name} number {used}, but the probe lists {listed:?}")
        })
    };
    let present = used.iter().map(value).collect::<Result<Vec<f64>>>()?;
    let chosen = match options.number(key) {
        Some(wanted) => {
            let distance = |index: &usize| (present[*index] - wanted).abs();
            let nearest = (0..present.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            nearest.filter(|nearest| distance(nearest) <= 1e-3 * wanted).ok_or_else(|| {
                error!(Argument, "'{name}' is {wanted} {unit}, but the file has {present:?}")
            })?
        }
        None if present.len() > 1 => {
            warnings.report(finding!(Model,
                "the file has {present:?} {unit}; reading the first, unless '{name}' chooses another"
            ));
            0
        }
        None => 0,
    };
    channels.retain(|channel| number(channel) == used[chosen]);
    Ok(present[chosen])
}

/// Matches amplitudes with phases by their source and detector, whatever the channels' order.
fn pair_up(
    channels: &[Channel],
    probe: &Probe,
    steady: bool,
    options: &Options,
) -> Result<Readings> {
    let pairs = probe.sources.len() * probe.detectors.len();
    let (mut amplitude, mut phase) = (vec![None; pairs], vec![steady.then_some(0.0); pairs]);
    for channel in channels {
        let pair = (channel.source - 1) * probe.detectors.len() + channel.detector - 1;
        let earlier = match channel.kind {
            PHASE => phase[pair].replace(channel.value * radians_per_unit(channel, options)?),
            _ => amplitude[pair].replace(channel.value),
        };
        ensure!(
            earlier.is_none(),
            Data,
            "two channels of dataType {} join source {} to detector {}",
            channel.kind,
            channel.source,
            channel.detector
        );
    }
    ensure!(
        amplitude.iter().zip(&phase).any(|(a, b)| a.is_some() && b.is_some()),
        Data,
        "no pair has both an amplitude (dataType {AMPLITUDE}) and a phase (dataType {PHASE})"
    );
    let filled = |all: Vec<Option<f64>>| all.iter().map(|one| one.unwrap_or(f64::NAN)).collect();
    Readings::new(filled(amplitude), filled(phase), true)
}

fn radians_per_unit(channel: &Channel, options: &Options) -> Result<f64> {
    let unit =
        options.choice().map(choices::PhaseUnit::name).or(channel.unit.as_deref()).unwrap_or("");
    match unit.to_lowercase().as_str() {
        "rad" | "radian" | "radians" => Ok(1.0),
        "deg" | "degree" | "degrees" | "°" => Ok(1f64.to_radians()),
        "" => Err(error!(Data, "the phases have no dataUnit; set 'phase-unit' to rad or deg")),
        _ => Err(error!(Data, "the phases are in '{unit}'; set 'phase-unit' to rad or deg")),
    }
}
