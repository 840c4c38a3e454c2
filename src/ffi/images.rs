//! Images and projections
//!
//! These need a prepared session. An image is (slices, rows, columns) of attenuation per unit of
//! length, and its `length` must be exactly their product.

use super::call::call;
use super::handles::tomostep_session;
use super::pointers::{In, Out, shape_places};
use crate::Session;

/// Copies the present image out.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_image(
    session: tomostep_session,
    mut image: Out<f32>,
    length: usize,
) -> i32 {
    call(|| session.with(|session| session.read_image(image.slice(length, "image")?)))
}

/// Replaces the image, and starts the run again from it.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_set_image(
    session: tomostep_session,
    image: In<f32>,
    length: usize,
) -> i32 {
    call(|| session.with(|session| session.set_image(image.slice(length, "image")?)))
}

/// Copies in the image toward which the option `proximal-weight` pulls. Set it between steps to a
/// denoiser's output, and the denoiser becomes the prior.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_set_proximal_image(
    session: tomostep_session,
    image: In<f32>,
    length: usize,
) -> i32 {
    call(|| session.with(|session| session.set_proximal_image(image.slice(length, "image")?)))
}

/// Copies out a label for each voxel: its segment from the solver `sbo`, or the index of its
/// density from `segment`. Other solvers give TOMOSTEP_ERROR_UNSUPPORTED.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_labels(
    session: tomostep_session,
    mut labels: Out<u32>,
    length: usize,
) -> i32 {
    call(|| session.with(|session| session.read_labels(labels.slice(length, "labels")?)))
}

/// The shape of what the next two functions give and take: that of the scan, with the chosen rows
/// only. For an optical session it is (sources, detectors, 2), for real and imaginary parts.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_projection_shape(
    session: tomostep_session,
    views: Out<usize>,
    rows: Out<usize>,
    channels: Out<usize>,
) -> i32 {
    call(|| {
        let put = shape_places([views, rows, channels])?;
        session.with(Session::projection_shape).map(put)
    })
}

/// Computes the line integrals of any image or, for an optical session, the light that it lets
/// through. The session's own image is not touched.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_project(
    session: tomostep_session,
    image: In<f32>,
    image_length: usize,
    mut projections: Out<f32>,
    projections_length: usize,
) -> i32 {
    call(|| {
        let image = image.slice(image_length, "image")?;
        let projections = projections.slice_apart(projections_length, "projections", image)?;
        session.with(|session| session.project(image, projections))
    })
}

/// The exact adjoint of tomostep_session_project, without a filter. Not for optical sessions.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_back_project(
    session: tomostep_session,
    projections: In<f32>,
    projections_length: usize,
    mut image: Out<f32>,
    image_length: usize,
) -> i32 {
    call(|| {
        let projections = projections.slice(projections_length, "projections")?;
        let image = image.slice_apart(image_length, "image", projections)?;
        session.with(|session| session.back_project(projections, image))
    })
}
