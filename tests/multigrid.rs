//! Multigrid on transmission scans, through the library's own interface.

mod support;

use std::time::Duration;

use support::image;
use tomostep::{Configurable, Data, Phantom, Session, Simulation, Status};

/// A prepared session on a small volume with one slab of 16 slices and one lone slice.
fn session(options: &[(&str, &str)]) -> Session {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scan.h5");
    let mut scan = Simulation::new(Phantom::Pores);
    (scan.views, scan.rows, scan.channels) = (30, 17, 37);
    scan.write(&path).unwrap();
    let mut data = Data::new();
    data.open(&path).unwrap();
    let mut session = Session::new(&data.geometry().unwrap(), &data).unwrap();
    let common = [("solver", "multigrid"), ("init", "zero"), ("threads", "2"), ("tolerance", "0")];
    for (name, value) in common.iter().chain(options) {
        session.set(name, value).unwrap();
    }
    session.prepare().unwrap();
    session
}

#[test]
fn cycles_that_are_cut_short_show_valid_images_and_reach_the_same_bits() {
    for (cycle, likelihood) in [("one-way", "poisson"), ("v", "quadratic"), ("full", "poisson")] {
        let options = [("cycle", cycle), ("likelihood", likelihood), ("iterations", "2")];
        let mut session = session(&options);
        while session.step(None).unwrap() == Status::Running {}
        let (whole, work) = (image(&mut session), session.report().unwrap().work);

        // A reset in mid-cycle must leave nothing behind.
        session.reset(false).unwrap();
        (0..25).for_each(|_| drop(session.step(Some(Duration::ZERO))));
        session.reset(false).unwrap();
        let mut steps = 0;
        while session.step(Some(Duration::ZERO)).unwrap() != Status::IterationLimit {
            assert!(image(&mut session).iter().all(|value| (0.0..1e3).contains(value)));
            steps += 1;
        }
        assert!(steps > 40);
        assert_eq!((image(&mut session), session.report().unwrap().work), (whole, work));
    }
}

#[test]
fn a_proximal_term_leads_to_the_optimum_that_icd_finds() {
    let optimum = |solver, iterations| {
        let options = [("solver", solver), ("iterations", iterations), ("proximal-weight", "1e4")];
        let mut session = session(&options);
        let anchor = vec![0.3; image(&mut session).len()];
        session.set_proximal_image(&anchor).unwrap();
        while session.step(None).unwrap() == Status::Running {}
        session.report().unwrap().cost
    };
    assert!((optimum("multigrid", "8") / optimum("icd", "80") - 1.0).abs() < 1e-5);
}
