//! Writing one time point of frequency-domain measurements, as SNIRF 1.1.

use std::f64::consts::TAU;

use hdf5::types::VarLenUnicode;
use hdf5::{File, Group};
use ndarray::{arr2, aview1};
use num_complex::Complex64;

use crate::input::snirf::{AMPLITUDE, PHASE};

/// Writes each pair's amplitude and phase lag in radians. Positions are in cm, `frequency` in Hz.
pub fn write(
    file: &File,
    [sources, detectors]: [&[[f64; 2]]; 2],
    frequency: f64,
    fluence: &[Complex64],
) -> hdf5::Result<()> {
    write_text(file, "formatVersion", "1.1")?;
    let nirs = file.create_group("nirs")?;
    let tags = nirs.create_group("metaDataTags")?;
    for (name, text) in [
        ("SubjectID", "phantom"),
        ("MeasurementDate", "unknown"),
        ("MeasurementTime", "unknown"),
        ("LengthUnit", "cm"),
        ("TimeUnit", "s"),
        ("FrequencyUnit", "Hz"),
    ] {
        write_text(&tags, name, text)?;
    }
    let probe = nirs.create_group("probe")?;
    probe.new_dataset_builder().with_data(&[785.0]).create("wavelengths")?;
    probe.new_dataset_builder().with_data(&[frequency]).create("frequencies")?;
    probe.new_dataset_builder().with_data(&arr2(sources)).create("sourcePos2D")?;
    probe.new_dataset_builder().with_data(&arr2(detectors)).create("detectorPos2D")?;

    let block = nirs.create_group("data1")?;
    let amplitudes = fluence.iter().map(|value| value.norm());
    let phases = fluence.iter().map(|value| value.arg().rem_euclid(TAU));
    let values: Vec<f64> = amplitudes.chain(phases).collect();
    let series = aview1(&values).insert_axis(ndarray::Axis(0));
    block.new_dataset_builder().with_data(&[0.0]).create("time")?;
    block.new_dataset_builder().with_data(series).create("dataTimeSeries")?;
    for channel in 0..values.len() {
        let list = block.create_group(&format!("measurementList{}", channel + 1))?;
        let pair = channel % fluence.len();
        let kind = if channel == pair { AMPLITUDE } else { PHASE };
        for (name, number) in [
            ("sourceIndex", pair / detectors.len() + 1),
            ("detectorIndex", pair % detectors.len() + 1),
            ("wavelengthIndex", 1),
            ("dataType", kind),
            ("dataTypeIndex", 1),
        ] {
            list.new_dataset::<i32>().create(name)?.write_scalar(&(number as i32))?;
        }
        if kind == PHASE {
            write_text(&list, "dataUnit", "rad")?;
        }
    }
    Ok(())
}

fn write_text(group: &Group, name: &str, text: &str) -> hdf5::Result<()> {
    let text = text.parse::<VarLenUnicode>().map_err(|cause| cause.to_string())?;
    group.new_dataset::<VarLenUnicode>().create(name)?.write_scalar(&text)
}
