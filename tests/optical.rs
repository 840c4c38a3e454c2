//! Optical sessions, through the Rust interface.

mod support;

use std::f64::consts::TAU;
use std::time::Duration;

use support::image;
use tomostep::{Configurable, Data, ErrorKind, Geometry, Session, Status};

/// A disc of 6 cm, off the origin, with 8 sources and 8 detectors on its rim.
fn session(size: usize, data: &mut Data) -> Session {
    let ring = |shift: f64| -> Vec<_> {
        let angles = (0..8).map(|index| (f64::from(index) + shift) * TAU / 8.0);
        angles.map(|angle| [10.0 + 3.0 * angle.cos(), 3.0 * angle.sin()]).collect()
    };
    let mut geometry = Geometry::optical(&ring(0.0), &ring(0.5)).unwrap();
    let medium = [("medium", "disc"), ("side", "6"), ("scattering", "8"), ("length-unit", "cm")];
    for (name, value) in medium {
        geometry.set(name, value).unwrap();
    }
    geometry.set_number("size", size as f64).unwrap();
    data.set("frequency", "1e8").unwrap();
    let mut session = Session::new(&geometry, data).unwrap();
    session.prepare().unwrap();
    session
}

fn phantom(size: usize) -> Vec<f32> {
    let along = |index: usize| 6.0 * index as f32 / (size - 1) as f32 - 3.0;
    let in_spot = |node: usize| (along(node % size) - 1.0).hypot(along(node / size) + 0.7) < 0.9;
    (0..size * size).map(|node| if in_spot(node) { 0.08 } else { 0.03 }).collect()
}

fn projection(session: &mut Session, image: &[f32]) -> Vec<f32> {
    let mut light = vec![0.0; 128];
    session.project(image, &mut light).unwrap();
    light
}

/// The phantom's light, simulated on a finer grid, with phases in degrees.
fn measured() -> Data {
    let light = projection(&mut session(90, &mut Data::new()), &phantom(90));
    let polar = |pair: &[f32]| {
        let (re, im) = (f64::from(pair[0]), f64::from(pair[1]));
        (re.hypot(im), im.atan2(re).to_degrees())
    };
    let (amplitude, phase): (Vec<_>, Vec<_>) = light.chunks(2).map(polar).unzip();
    let mut data = Data::new();
    data.set_optical(&amplitude, &phase).unwrap();
    data.set("phase-unit", "deg").unwrap();
    data
}

#[test]
fn a_spot_in_a_disc_is_found_on_an_even_grid_with_the_background_fitted() {
    let mut session = session(50, &mut measured());
    while session.step(None).unwrap() == Status::Running {}
    let found = image(&mut session);
    assert_eq!(found[0], 0.0, "a corner is outside the disc");
    let inside = found.iter().zip(phantom(50)).filter(|(found, _)| **found > 0.0);
    let (error, norm) = inside.fold((0.0, 0.0), |(error, norm), (found, truth)| {
        (error + (found - truth).powi(2), norm + truth * truth)
    });
    assert!((error / norm).sqrt() < 0.2, "the relative error is {}", (error / norm).sqrt());
}

#[test]
fn steps_that_are_cut_short_reach_the_same_bits() {
    let mut session = session(50, &mut measured());
    (0..2).for_each(|_| assert_eq!(session.step(None).unwrap(), Status::Running));
    let whole = image(&mut session);

    session.reset(false).unwrap();
    let (mut interruptions, mut latest) = (0, image(&mut session));
    while session.report().unwrap().iterations < 2 {
        if session.step(Some(Duration::ZERO)).unwrap() == Status::TimeUp {
            interruptions += 1;
            assert_eq!(image(&mut session), latest, "an unjudged image was shown");
        }
        latest = image(&mut session);
    }
    assert!(interruptions > 50);
    assert_eq!(latest, whole);
}

#[test]
fn a_projection_or_a_new_beta_in_mid_step_does_not_derail_the_run() {
    let mut session = session(33, &mut measured());
    let start = session.report().unwrap().cost;
    (0..20).for_each(|_| assert_eq!(session.step(Some(Duration::ZERO)).unwrap(), Status::TimeUp));
    let simulated = projection(&mut self::session(33, &mut Data::new()), &phantom(33));
    assert_eq!(projection(&mut session, &phantom(33)), simulated);
    session.step(Some(Duration::ZERO)).unwrap();
    session.set_number("beta", session.number("beta").unwrap() / 2.0).unwrap();
    session.step(None).unwrap();
    assert!(session.report().unwrap().cost < 0.8 * start);
}

#[test]
fn a_session_without_measurements_only_projects() {
    let mut session = session(9, &mut Data::new());
    assert_eq!(session.step(None).unwrap_err().kind(), ErrorKind::State);
    let negative = session.project(&[-1.0; 81], &mut [0.0; 128]);
    assert_eq!(negative.unwrap_err().kind(), ErrorKind::Argument);
}
