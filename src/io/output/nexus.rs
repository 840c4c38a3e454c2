//! A volume as NeXus, with its axes and every option that made it.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use hdf5::{Dataset, Group, Result};

use super::header::{Encoding, Header, Parameter, VERSION, VERSION_NAME};
use super::hollow::Hollow;
use super::tree::{attribute, scalar, text};
use super::volume::Head;

pub(super) fn head(header: &Header, encoding: &Encoding, least_start: u64) -> Result<Head> {
    let mut file = Hollow::new()?;
    attribute(&file, "default", text("entry"))?;
    attribute(&file, VERSION_NAME, VERSION)?;
    let entry = group(&file, "entry", "NXentry")?;
    write_entry(&entry, header)?;
    let data = group(&entry, "data", "NXdata")?;
    write_axes(&data, header)?;
    let shape = header.grid.shape();
    let describe = |image: &Dataset| describe_image(image, header, encoding);
    match encoding.levels {
        Some(_) => file.add::<u16>(&data, "data", shape, describe)?,
        None => file.add::<f32>(&data, "data", shape, describe)?,
    }
    if header.labeled {
        data.new_attr_builder().with_data(&[text("labels")]).create("auxiliary_signals")?;
        file.add::<u32>(&data, "labels", shape, |_| Ok(()))?;
    }
    // Where tools made for Data Exchange look for a volume.
    file.create_group("exchange")?.link_hard("/entry/data/data", "data")?;
    file.into_head(least_start)
}

fn write_entry(entry: &Group, header: &Header) -> Result<()> {
    let name = header.source.as_deref().and_then(Path::file_stem);
    let name = name.map_or("unnamed".into(), |name| name.to_string_lossy());
    attribute(entry, "default", text("data"))?;
    scalar(entry, "title", text(&format!("Reconstruction of {name}")))?;
    scalar(&group(entry, "sample", "NXsample")?, "name", text(&name))?;
    let source = group(&group(entry, "instrument", "NXinstrument")?, "source", "NXsource")?;
    scalar(&source, "name", text("unknown"))?;
    if header.is_optical {
        // NXtomoproc knows no such probe.
        scalar(&source, "probe", text("visible light"))?;
    } else {
        scalar(entry, "definition", text("NXtomoproc"))?;
        scalar(&source, "probe", text("x-ray"))?;
        // NeXus demands one from its list. A point source is nearly always a tube.
        let is_parallel = header
            .options
            .iter()
            .any(|(name, it)| (*name, &*it.to_string()) == ("geometry", "parallel"));
        let kind = if is_parallel { "Synchrotron X-ray Source" } else { "Fixed Tube X-ray" };
        let kind = scalar(&source, "type", text(kind))?;
        attribute(&kind, "note", text("assumed from the beam's shape"))?;
    }
    if !header.metadata.is_empty() {
        let collection = group(entry, "metadata", "NXcollection")?;
        for (name, value) in &header.metadata {
            scalar(&collection, &link_name(name), text(value))?;
        }
    }
    write_process(&group(entry, "reconstruction", "NXprocess")?, header)
}

/// A name with percent signs for what HDF5 would take for a path.
fn link_name(name: &str) -> String {
    match name {
        "." => "%2E".into(),
        _ => name.replace('%', "%25").replace('/', "%2F").replace('\0', "%00"),
    }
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

fn write_axes(data: &Group, header: &Header) -> Result<()> {
    let grid = header.grid;
    attribute(data, "signal", text("data"))?;
    data.new_attr_builder().with_data(&["z", "y", "x"].map(text)).create("axes")?;
    let axes = [
        ("z", grid.slices, grid.bottom, grid.slice_size),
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
    Ok(())
}

fn describe_image(image: &Dataset, header: &Header, encoding: &Encoding) -> Result<()> {
    if let Some(unit) = &header.unit {
        attribute(image, "units", text(&format!("1/{unit}")))?;
    }
    attribute(image, "interpretation", text("image"))?;
    // NXtomoproc would have (x, y, z). Readers of Data Exchange also look for the order here.
    attribute(image, "axes", text("z:y:x"))?;
    attribute(image, "transform", text("none"))?;
    attribute(image, "offset", encoding.levels.map_or(0.0, |window| window.offset))?;
    attribute(image, "scaling", encoding.levels.map_or(1.0, |window| window.scale))?;
    // Where Fiji and ilastik look for the voxel size.
    if header.metres().is_some() {
        let [[x, y, z], _] = header.placement(1e-6);
        image.new_attr_builder().with_data(&[z, y, x]).create("element_size_um")?;
    }
    Ok(())
}

fn group(parent: &Group, name: &str, class: &str) -> Result<Group> {
    let group = parent.create_group(name)?;
    attribute(&group, "NX_class", text(class))?;
    Ok(group)
}
