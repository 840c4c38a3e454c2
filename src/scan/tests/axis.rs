//! The center, the tilt and the object's width.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::Experiment;

/// Checks the center over a few objects and positions of the axis, near `center`.
fn finds_center(experiment: &Experiment, center: f64) {
    for seed in 1..=2 {
        let mut experiment = Experiment { seed, ..experiment.clone() };
        experiment.scanner.center = center + 0.37 * seed as f64;
        let survey = experiment.calibrate(&experiment.scan(), &[]).survey;
        let error = (survey.center - experiment.scanner.center).abs();
        let (views, uncertainty) = (experiment.scanner.views(), survey.center_uncertainty);
        assert!(error < 0.3 && error < 5.0 * uncertainty, "{views}: {error} +- {uncertainty}");
        assert_eq!(survey.tilt, 0.0);
    }
}

#[test]
fn center_is_found_on_a_half_turn() {
    finds_center(&Experiment::new(180, 180.0, 1, 256), 140.0);
    finds_center(&Experiment::new(91, 182.0, 3, 127), 55.0);
}

#[test]
fn center_is_found_on_longer_and_shorter_arcs() {
    for (views, degrees) in [(121, 360.0), (90, 270.0), (120, 720.0), (100, 150.0), (90, -180.0)] {
        finds_center(&Experiment::new(views, degrees, 1, 256), 115.0);
    }
}

#[test]
fn center_is_found_from_few_views() {
    for (views, degrees) in [(16, 180.0), (45, 180.0), (15, 360.0)] {
        finds_center(&Experiment::new(views, degrees, 1, 256), 133.0);
    }
}

#[test]
fn center_is_found_at_a_low_dose() {
    finds_center(&Experiment { dose: 300.0, ..Experiment::new(180, 180.0, 1, 256) }, 120.0);
    finds_center(&Experiment { dose: 20.0, ..Experiment::new(180, 180.0, 4, 256) }, 120.0);
    finds_center(&Experiment { dose: 20.0, ..Experiment::new(180, 360.0, 1, 256) }, 120.0);
}

#[test]
fn center_is_found_near_the_edge_on_a_full_turn() {
    let half_field = Experiment { radius: 190.0, ..Experiment::new(240, 360.0, 1, 256) };
    finds_center(&half_field, 14.0);
    finds_center(&half_field, 222.0);
    finds_center(&Experiment { dose: 300.0, ..half_field.clone() }, 222.0);
    finds_center(&half_field.fan(false), 30.0);
}

#[test]
fn center_is_found_for_fans() {
    for (views, degrees, curved) in [
        (180, 360.0, false),
        (180, 360.0, true),
        (120, 225.0, false),
        (120, 180.0, true),
        (24, 360.0, false),
    ] {
        finds_center(&Experiment::new(views, degrees, 1, 256).fan(curved), 135.0);
    }
}

#[test]
fn center_is_found_inside_an_object_wider_than_the_detector() {
    for (radius, degrees) in [(140.0, 180.0), (140.0, 360.0), (200.0, 360.0)] {
        finds_center(&Experiment { radius, ..Experiment::new(240, degrees, 2, 256) }, 135.0);
    }
}

#[test]
fn the_uncertainty_covers_the_error_where_only_the_seam_of_a_half_turn_shows_the_axis() {
    for seed in 1..=4 {
        let experiment = Experiment { radius: 200.0, seed, ..Experiment::new(240, 180.0, 2, 256) };
        let survey = experiment.calibrate(&experiment.scan(), &[]).survey;
        assert!((survey.center - 127.5).abs() < (4.0 * survey.center_uncertainty).min(0.3));
    }
}

#[test]
fn center_is_found_from_views_in_any_order() {
    let mut experiment = Experiment::new(120, 180.0, 1, 256);
    experiment.scanner.angles.iter_mut().for_each(|angle| *angle += 292.0);
    experiment.scanner.angles.shuffle(&mut Pcg64::seed_from_u64(1));
    finds_center(&experiment, 120.0);
}

#[test]
fn a_tilted_axis_is_measured() {
    for (degrees, radius, tilt) in [(180.0, 45.0, 0.02), (360.0, 45.0, -0.1), (180.0, 90.0, 0.05)] {
        let mut experiment = Experiment { radius, ..Experiment::new(90, degrees, 40, 128) };
        (experiment.scanner.center, experiment.scanner.tilt) = (66.2, tilt);
        let survey = experiment.calibrate(&experiment.scan(), &[]).survey;
        let worst_row = (survey.center - 66.2).abs() + 20.0 * (survey.tilt - tilt).abs();
        assert!(worst_row < 0.3, "{degrees}: center {}, tilt {}", survey.center, survey.tilt);
    }
}

#[test]
fn a_scan_that_hides_its_axis_gets_the_middle_and_a_warning() {
    let experiment = Experiment::new(60, 180.0, 3, 64);
    for air in [vec![5000.0; 60 * 3 * 64], super::noisy(&[5000.0; 60 * 3 * 64], 1)] {
        let outcome = experiment.calibrate(&experiment.scan_of(air), &[]);
        assert_eq!(outcome.survey.center, 31.5);
        assert!(outcome.warnings.contains("set 'center'"));
    }
}

#[test]
fn an_object_is_wider_than_the_detector_only_if_it_shadows_the_edges() {
    for (radius, dose) in [(100.0, 5.0), (100.0, 5e4), (150.0, 300.0), (200.0, 5e4)] {
        let experiment = Experiment { radius, dose, ..Experiment::new(90, 180.0, 2, 256) };
        let survey = experiment.calibrate(&experiment.scan(), &[("center", "127.5")]).survey;
        assert_eq!(survey.reach, 128.0);
        let allowed = if radius < 128.0 { 128.0..=128.0 } else { radius..=1.4 * radius };
        assert!(allowed.contains(&survey.object_reach), "{radius}: {}", survey.object_reach);
    }
}

#[test]
fn an_object_that_only_just_fits_is_not_wider_than_the_detector() {
    for (channels, gap) in [(24, 0.2), (64, 0.7), (512, 2.0), (64, -2.0), (512, -8.0)] {
        let experiment = Experiment::new(30, 180.0, 1, channels);
        let (center, radius) = (experiment.scanner.center, channels as f64 / 2.0 - gap);
        let line = |at: f64| 2.0 * (1.0 - ((at - center) / radius).powi(2)).max(0.0).sqrt();
        let view = (0..channels).map(|at| (experiment.dose * (-line(at as f64)).exp()) as f32);
        let counts = super::noisy(&view.collect::<Vec<_>>().repeat(30), 1);
        let settings = [("center", &*center.to_string())];
        let survey = experiment.calibrate(&experiment.scan_of(counts), &settings).survey;
        assert_eq!(survey.object_reach > survey.reach, gap < 0.0, "{channels} channels, {gap}");
    }
}
