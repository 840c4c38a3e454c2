//! A file's channels: what each one measures, and its value at one time.

use hdf5::Group;
use ndarray::s;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};

use super::fields::{self, MOST_VALUES};
use super::probe::Probe;

pub(super) const STEADY_AMPLITUDE: usize = 1;
pub const AMPLITUDE: usize = 101;
pub const PHASE: usize = 102;

/// Numbers count from 1, as in the file.
pub(super) struct Channel {
    pub kind: usize,
    pub source: usize,
    pub detector: usize,
    pub wavelength: usize,
    pub frequency: usize,
    pub unit: Option<String>,
    pub value: f64,
}

/// The channels of all data blocks; at least one.
pub(super) fn read(
    nirs: &Group,
    probe: &Probe,
    time_point: Option<usize>,
    warnings: &Warnings,
) -> Result<Vec<Channel>> {
    let mut channels = Vec::new();
    for (_, name) in fields::numbered(nirs, "data")? {
        let block = fields::group(nirs, &name)?;
        let values = read_values(&block, time_point, warnings)?;
        ensure!(
            channels.len() + values.len() <= MOST_VALUES,
            Data,
            "{} is past the limit of {MOST_VALUES} channels",
            nirs.name()
        );
        channels
            .try_reserve_exact(values.len())
            .map_err(|_| error!(Memory, "no memory for the channels"))?;
        if block.link_exists("measurementLists") {
            describe(&fields::group(&block, "measurementLists")?, &values, &mut channels)?;
            continue;
        }
        for (index, value) in values.iter().enumerate() {
            let list = fields::group(&block, &format!("measurementList{}", index + 1))?;
            describe(&list, &[*value], &mut channels)?;
        }
    }
    ensure!(!channels.is_empty(), Data, "{} holds no measurements", nirs.name());
    let (sources, detectors) = (probe.sources.len(), probe.detectors.len());
    for Channel { source, detector, .. } in &channels {
        ensure!(
            (1..=sources).contains(source) && (1..=detectors).contains(detector),
            Data,
            "a channel joins source {source} to detector {detector}, but the probe has sources 1 \
             to {sources} and detectors 1 to {detectors}"
        );
    }
    Ok(channels)
}

fn read_values(block: &Group, time_point: Option<usize>, warnings: &Warnings) -> Result<Vec<f64>> {
    let series = fields::dataset(block, "dataTimeSeries")?;
    let (name, shape) = (series.name(), series.shape());
    let [times @ (1..), 1..=MOST_VALUES] = shape[..] else {
        return Err(error!(
            Data,
            "{name} has the shape {shape:?}; it needs time points by 1 to {MOST_VALUES} channels"
        ));
    };
    if time_point.is_none() && times > 1 {
        warnings.report(finding!(Data,
            "the file has {times} time points; reading the first, unless 'time-point' chooses another"
        ));
    }
    let time = time_point.unwrap_or(0);
    ensure!(time < times, Argument, "'time-point' is {time}, but {name} has 0 to {}", times - 1);
    let row = series.read_slice_1d::<f64, _>(s![time, ..]);
    let mut values = row.map_err(|cause| error!(File, "cannot read {name}: {cause}"))?.to_vec();
    if block.link_exists("dataOffset") {
        let offsets = one_each(block, "dataOffset", values.len())?;
        values.iter_mut().zip(offsets).for_each(|(value, offset)| *value += offset);
    }
    Ok(values)
}

/// Adds the channels of a group that describes one of them, or all.
fn describe(list: &Group, values: &[f64], channels: &mut Vec<Channel>) -> Result<()> {
    let whole = |name: &str| {
        let numbers = one_each(list, name, values.len())?;
        let are_whole = numbers.iter().all(|number| number.fract() == 0.0 && *number >= 0.0);
        ensure!(are_whole, Data, "{}/{name} is not a whole number from 0 up", list.name());
        Ok(numbers.into_iter().map(|number| number as usize).collect::<Vec<_>>())
    };
    let (kinds, wavelengths) = (whole("dataType")?, whole("wavelengthIndex")?);
    let (sources, detectors) = (whole("sourceIndex")?, whole("detectorIndex")?);
    // For other kinds this index means something else, and may be absent or a pair.
    let is_modulated = kinds.iter().any(|kind| [AMPLITUDE, PHASE].contains(kind));
    let frequencies = if is_modulated { whole("dataTypeIndex")? } else { vec![0; values.len()] };
    let mut units = fields::texts(list, "dataUnit").into_iter();
    channels.extend(values.iter().enumerate().map(|(index, &value)| Channel {
        kind: kinds[index],
        source: sources[index],
        detector: detectors[index],
        wavelength: wavelengths[index],
        frequency: frequencies[index],
        unit: units.next(),
        value,
    }));
    Ok(())
}

fn one_each(parent: &Group, name: &str, channels: usize) -> Result<Vec<f64>> {
    let numbers = fields::numbers(parent, name)?;
    let (place, found) = (parent.name(), numbers.len());
    ensure!(found == channels, Data, "{place}/{name} has {found} values for {channels} channels");
    Ok(numbers)
}
