//! Geometry: where the rays are
//!
//! Pixel (r, c) of an N x N slice lies at x = (c - (N-1)/2) * pixel, y = ((N-1)/2 - r) * pixel.
//! A parallel view at angle a measures t = x cos a + y sin a, at channel center + t / channel_size.
//! A fan's source is at source_distance * (sin a, -cos a).
//! In a parallel or fan beam, slice k comes from detector row k.

use std::sync::Mutex;

use tomostep_base::{Result, ensure};

use super::call::{Outcome, call};
use super::handles::{tomostep_data, tomostep_geometry};
use super::pointers::{In, Out, shape_places};
use crate::Geometry;

/// Makes the geometry of a scanner with one view at each of `views` angles, in any order, and a
/// detector of `rows` x `channels`. The beam is parallel until options say otherwise.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_create(
    angles: In<f64>,
    views: usize,
    rows: usize,
    channels: usize,
    geometry: Out<tomostep_geometry>,
) -> i32 {
    create(geometry, || Ok(Geometry::new(angles.slice(views, "angles")?, rows, channels)?))
}

/// Makes the geometry of an optical instrument. `sources` and `detectors` hold x and y for each in
/// turn, so each length is twice their number.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_create_optical(
    sources: In<f64>,
    sources_length: usize,
    detectors: In<f64>,
    detectors_length: usize,
    geometry: Out<tomostep_geometry>,
) -> i32 {
    create(geometry, || {
        let sources = points(&sources, sources_length, "sources")?;
        Ok(Geometry::optical(sources, points(&detectors, detectors_length, "detectors")?)?)
    })
}

/// Makes the geometry that is described by the file which `data` has opened or follows.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_create_from_data(
    data: tomostep_data,
    geometry: Out<tomostep_geometry>,
) -> i32 {
    create(geometry, || data.with(|source| source.data.geometry()))
}

/// The shape of a whole scan. An optical geometry gives (sources, detectors, 2).
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_get_shape(
    geometry: tomostep_geometry,
    views: Out<usize>,
    rows: Out<usize>,
    channels: Out<usize>,
) -> i32 {
    call(|| {
        geometry.with(|geometry| Ok(geometry.shape())).map(shape_places([views, rows, channels])?)
    })
}

/// Destroys a geometry. Sessions that were made from it are not affected.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_destroy(geometry: tomostep_geometry) -> i32 {
    call(|| geometry.remove())
}

fn create(geometry: Out<tomostep_geometry>, make: impl FnOnce() -> Outcome<Geometry>) -> i32 {
    call(|| {
        geometry.place("geometry")?.put(tomostep_geometry::new(Mutex::new(make()?))?);
        Ok(())
    })
}

fn points<'a>(values: &'a In<f64>, length: usize, name: &str) -> Result<&'a [[f64; 2]]> {
    let (points, rest) = values.slice(length, name)?.as_chunks();
    ensure!(rest.is_empty(), Argument, "'{name}' holds {length} values, not an x and a y for each");
    Ok(points)
}
