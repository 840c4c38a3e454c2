//! Geometry: where the rays are
//!
//! Pixel (r, c) of an N x N slice lies at x = (c - (N-1)/2) * pixel, y = ((N-1)/2 - r) * pixel.
//! A parallel view at angle a measures t = x cos a + y sin a, at channel center + t / channel_size.
//! A fan's source is at source_distance * (sin a, -cos a).
//! In a parallel or fan beam, slice k comes from detector row k.

use std::sync::Mutex;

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

/// Makes the geometry of a cone or parallel beam on any path. `vectors` holds twelve numbers for
/// each view: the source (parallel: the rays' direction), the panel's middle, the step to the next
/// channel and the step to the next row, each as x, y and z. Unless the option `geometry` says
/// which, the beam is parallel if every first vector has unit length.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_create_from_vectors(
    vectors: In<f64>,
    length: usize,
    rows: usize,
    channels: usize,
    geometry: Out<tomostep_geometry>,
) -> i32 {
    create(geometry, || {
        Ok(Geometry::from_vectors(vectors.groups(length, "vectors", "twelve")?, rows, channels)?)
    })
}

/// Copies in how far the object's shadow is moved in each view: channels and then rows, so `length`
/// is twice the views. The shifts move the rays; the data are never resampled. Not for fans.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_set_shifts(
    geometry: tomostep_geometry,
    shifts: In<f64>,
    length: usize,
) -> i32 {
    call(|| geometry.with(|geometry| geometry.set_shifts(shifts.groups(length, "shifts", "two")?)))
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
        let sources = sources.groups(sources_length, "sources", "an x and a y")?;
        Ok(Geometry::optical(
            sources,
            detectors.groups(detectors_length, "detectors", "an x and a y")?,
        )?)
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
