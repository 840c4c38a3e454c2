//! A volume as NeXus (NXtomoproc), with its axes and every option that made it.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use hdf5::{Dataset, Group, Result};

use super::tree::{NewFile, attribute, room, scalar, text};
use super::volume::{Header, Offsets, Parameter};

pub const VERSION: u32 = 1;
pub const VERSION_ATTRIBUTE: &str = "tomostep_volume_version";

pub(super) fn lay_out(path: &Path, header: &Header) -> Result<Offsets> {
    let file = NewFile::create(path)?;
    attribute(&file, "default", text("entry"))?;
    attribute(&file, VERSION_ATTRIBUTE, VERSION)?;
    let offsets = write_entry(&group(&file, "entry", "NXentry")?, header)?;
    // Where tools made for Data Exchange look for a volume.
    file.create_group("exchange")?.link_hard("/entry/data/data", "data")?;
    file.close()?;
    Ok(offsets)
}

fn write_entry(entry: &Group, header: &Header) -> Result<Offsets> {
    let name = header.source.as_deref().and_then(Path::file_stem);
    let name = name.map_or("unnamed".into(), |name| name.to_string_lossy());
    attribute(entry, "default", text("data"))?;
    scalar(entry, "definition", text("NXtomoproc"))?;
    scalar(entry, "title", text(&format!("Reconstruction of {name}")))?;
    scalar(&group(entry, "sample", "NXsample")?, "name", text(&name))?;
    let source = group(&group(entry, "instrument", "NXinstrument")?, "source", "NXsource")?;
    // NeXus wants a mark on a type that is not in its list.
    let kind = scalar(&source, "type", text("unknown"))?;
    attribute(&kind, "custom", true)?;
    scalar(&source, "name", text("unknown"))?;
    scalar(&source, "probe", text(header.probe))?;
    write_process(&group(entry, "reconstruction", "NXprocess")?, header)?;
    write_data(&group(entry, "data", "NXdata")?, header)
}

fn write_process(process: &Group, header: &Header) -> Result<()> {
    scalar(process, "program", text("tomostep"))?;
    scalar(process, "version", text(env!("CARGO_PKG_VERSION")))?;
    let now = humantime::format_rfc3339_seconds(SystemTime::now().max(UNIX_EPOCH));
    scalar(process, "date", text(&now.to_string()))?;
    let parameters = group(process, "parameters", "NXparameters")?;
    let source = header.source.as_deref().unwrap_or(Path::new(""));
    scalar(&parameters, "raw_file", text(&source.to_string_lossy()))?;
    write_parameters(&parameters, &header.options)?;
    write_parameters(&group(process, "results", "NXparameters")?, &header.results)
}

fn write_parameters(group: &Group, parameters: &[(&str, Parameter)]) -> Result<()> {
    for (name, value) in parameters {
        // NeXus names have no hyphens.
        let name = name.replace('-', "_");
        match value {
            Parameter::Whole(number) => scalar(group, &name, *number)?,
            Parameter::Number(number) => scalar(group, &name, *number)?,
            Parameter::Text(value) => scalar(group, &name, text(value))?,
        };
    }
    Ok(())
}

fn write_data(data: &Group, header: &Header) -> Result<Offsets> {
    let grid = header.grid;
    attribute(data, "signal", text("data"))?;
    data.new_attr_builder().with_data(&["z", "y", "x"].map(text)).create("axes")?;
    let axes = [
        ("z", grid.slices, header.first_height, header.slice_pitch),
        ("y", grid.rows, grid.origin[1], -grid.pixel_size),
        ("x", grid.columns, grid.origin[0], grid.pixel_size),
    ];
    for (index, (name, count, first, step)) in axes.into_iter().enumerate() {
        let positions: Vec<f64> = (0..count).map(|at| first + at as f64 * step).collect();
        let axis = data.new_dataset_builder().with_data(&positions).create(name)?;
        if let Some(unit) = &header.unit {
            attribute(&axis, "units", text(unit))?;
        }
        attribute(data, &format!("{name}_indices"), index as u32)?;
    }
    let image = room::<f32>(data, "data", grid.shape())?;
    if let Some(unit) = &header.unit {
        attribute(&image, "units", text(&format!("1/{unit}")))?;
    }
    attribute(&image, "interpretation", text("image"))?;
    attribute(&image, "transform", text("none"))?;
    attribute(&image, "offset", 0.0)?;
    attribute(&image, "scaling", 1.0)?;
    let offset = |dataset: &Dataset| dataset.offset().ok_or("no room was made for the voxels");
    let mut offsets = Offsets { image: offset(&image)?, labels: None };
    if header.labeled {
        data.new_attr_builder().with_data(&[text("labels")]).create("auxiliary_signals")?;
        offsets.labels = Some(offset(&room::<u32>(data, "labels", grid.shape())?)?);
    }
    Ok(offsets)
}

fn group(parent: &Group, name: &str, class: &str) -> Result<Group> {
    let group = parent.create_group(name)?;
    attribute(&group, "NX_class", text(class))?;
    Ok(group)
}
