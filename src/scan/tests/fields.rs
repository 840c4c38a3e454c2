//! Flats, darks, backgrounds, doubtful rays and the optional corrections.

use tomostep_base::photons::{FLOOR, UNUSABLE};

use super::{Experiment, Field, Scan, largest_difference};

const PLAIN: [(&str, &str); 2] = [("gain", "1"), ("center", "31.5")];

fn small() -> Experiment {
    Experiment::new(40, 180.0, 3, 64)
}

fn with(setting: (&'static str, &'static str)) -> [(&'static str, &'static str); 3] {
    [PLAIN[0], PLAIN[1], setting]
}

/// The largest error of any view's mean line integral.
fn bias(experiment: &Experiment, lines: &[f32]) -> f32 {
    let means = |lines: &[f32]| -> Vec<f32> {
        lines.chunks(3 * 64).map(|view| view.iter().sum::<f32>() / 192.0).collect()
    };
    largest_difference(&means(lines), &means(&experiment.lines()))
}

/// Noise-free counts under a beam whose strength is a function of the view.
fn under(experiment: &Experiment, beam: impl Fn(usize) -> f32) -> Scan {
    let counts = experiment.expected().into_iter().enumerate();
    experiment.scan_of(counts.map(|(ray, count)| count * beam(ray / 192)).collect())
}

#[test]
fn rays_follow_the_formulas_of_the_cost() {
    let experiment = Experiment { dose: 12.0, ..small() };
    let (counts, flats) = (experiment.counts(), super::noisy(&[40.0; 3 * 192], 5));
    let scan = Scan {
        flats: Some(Field::Frames { frames: experiment.frames(flats.clone()), taken_after: None }),
        darks: Some(Field::Constant(2.0)),
        background: Some(Field::Constant(0.5)),
        ..experiment.scan_of(counts.clone())
    };
    let rays = experiment.calibrate(&scan, &[("gain", "3"), PLAIN[1]]).rays;
    assert!(rays.counts.contains(&0.0));
    for (ray, count) in counts.iter().enumerate() {
        let flat = flats[ray % 192..].iter().step_by(192).sum::<f32>() / 3.0;
        let photons = (3.0 * (count - 2.0)).max(0.0);
        let line =
            f64::from(3.0 * (flat - 2.0) / if photons > 1.5 { photons - 1.5 } else { FLOOR }).ln();
        assert_eq!((rays.counts[ray], rays.background[ray]), (photons, 1.5));
        assert!((f64::from(rays.lines[ray]) - line).abs() < 1e-6);
    }
}

#[test]
fn rays_that_cannot_be_believed_get_no_weight_and_a_finite_line() {
    let experiment = small();
    let (mut counts, mut flat) = (experiment.expected(), vec![5000.0; 192]);
    counts[30..34].copy_from_slice(&[f32::NAN, f32::INFINITY, f32::NEG_INFINITY, 65535.0]);
    (flat[0], flat[100], flat[191]) = (0.0, -3.0, f32::NAN);
    let flats = Some(Field::Frames { frames: experiment.frames(flat), taken_after: None });
    let rays = experiment.calibrate(&Scan { flats, ..experiment.scan_of(counts) }, &PLAIN).rays;
    assert_eq!(rays.counts.iter().filter(|&&count| count == UNUSABLE).count(), 4 + 3 * 40);
    assert!(largest_difference(&rays.lines, &experiment.lines()) < 0.3);
}

#[test]
fn a_bright_dark_and_a_dim_flat_are_left_out_with_a_warning() {
    let experiment = small();
    for darks in [&[100.0, 100.0, 3000.0, 100.0][..], &[3000.0, 100.0]] {
        let scan = Scan {
            darks: experiment.field(darks, None),
            flats: experiment.field(&[5100.0, 3000.0, 5100.0, 5100.0, 5100.0], None),
            ..experiment.scan_of(experiment.expected().iter().map(|count| count + 100.0).collect())
        };
        let outcome = experiment.calibrate(&scan, &PLAIN);
        assert!(bias(&experiment, &outcome.rays.lines) < 3e-3);
        assert!(outcome.warnings.contains("dark frames differ"));
        assert!(outcome.warnings.contains("1 of 5 flat frames"));
    }
}

#[test]
fn flats_that_drift_are_interpolated_in_time_with_or_without_their_times() {
    let experiment = small();
    for taken_after in [Some(vec![0, 0, 40, 40]), None] {
        let scan = Scan {
            flats: experiment.field(&[5000.0, 5000.0, 4000.0, 4000.0], taken_after),
            ..under(&experiment, |view| 1.0 - 0.2 * (view as f32 + 0.5) / 40.0)
        };
        let outcome = experiment.calibrate(&scan, &PLAIN);
        assert!(bias(&experiment, &outcome.rays.lines) < 3e-3);
        assert!(outcome.warnings.contains("interpolated in time"));
        let averaged = experiment.calibrate(&scan, &with(("flats", "average")));
        assert!(bias(&experiment, &averaged.rays.lines) > 0.09);
    }
}

#[test]
fn steady_flats_give_the_same_rays_whenever_they_were_taken() {
    let experiment = small();
    let [timed, untimed] = [Some(vec![0, 0, 20, 40, 40]), None].map(|taken_after| {
        let flats = experiment.field(&[5000.0; 5], taken_after);
        experiment.calibrate(&Scan { flats, ..experiment.scan() }, &PLAIN)
    });
    assert_eq!(timed.rays.lines, untimed.rays.lines);
    assert_eq!(timed.warnings, "");
}

#[test]
fn as_many_flats_as_views_go_with_them_only_if_the_beam_varies() {
    let experiment = small();
    let beam = |view: usize| 1.0 + 0.1 * (view as f32).sin();
    let levels: Vec<_> = (0..40).map(|view| 5000.0 * beam(view)).collect();
    let scan = Scan { flats: experiment.field(&levels, None), ..under(&experiment, beam) };
    assert!(bias(&experiment, &experiment.calibrate(&scan, &PLAIN).rays.lines) < 5e-3);

    let scan = Scan { flats: experiment.field(&[5000.0; 40], None), ..under(&experiment, |_| 1.0) };
    let lines = experiment.calibrate(&scan, &PLAIN).rays.lines;
    assert!(largest_difference(&lines, &experiment.lines()) < 0.01);

    let scan = Scan { flats: experiment.field(&[5000.0; 3], None), ..scan };
    let refusal = experiment.try_calibrate(&scan, &with(("flats", "per-view"))).err().unwrap();
    assert!(refusal.to_string().contains("3 flats for 40 views"));
}

#[test]
fn without_a_flat_the_air_stands_in() {
    let experiment = Experiment { dose: 200.0, ..small() };
    let exact = experiment.calibrate(&experiment.scan(), &PLAIN).rays.lines;
    for flats in [None, experiment.field(&[0.0], None)] {
        let outcome = experiment.calibrate(&Scan { flats, ..experiment.scan() }, &PLAIN);
        assert!(largest_difference(&outcome.rays.lines, &exact) < 0.01);
        assert!(outcome.warnings.contains("taken for air"));
    }
}

#[test]
fn line_integrals_are_weighed_by_their_transmission_unless_photons_cannot_have_made_them() {
    let experiment = small();
    for (scale, weight) in [(1.0, (|line| (-line).exp()) as fn(f32) -> f32), (100.0, |_| 1.0)] {
        let lines: Vec<_> = experiment.lines().iter().map(|line| scale * line).collect();
        let weights: Vec<_> = lines.iter().copied().map(weight).collect();
        let scan =
            Scan { line_integrals: Some(experiment.frames(lines.clone())), ..Scan::default() };
        let rays = experiment.calibrate(&scan, &PLAIN).rays;
        assert_eq!((rays.lines, rays.counts), (lines, weights));
    }
}

#[test]
fn angles_that_cannot_be_right_are_refused_or_questioned() {
    let scan = small().scan();
    let outcome = |degrees| Experiment::new(40, degrees, 3, 64).try_calibrate(&scan, &PLAIN);
    assert!(outcome(0.0).err().unwrap().to_string().contains("all 40 views have the angle 0"));
    assert!(outcome(3.1).unwrap().warnings.contains("'angle-unit' to rad"));
    assert!(outcome(180f64.to_degrees()).unwrap().warnings.contains("'angle-unit' to deg"));
    assert!(!outcome(720.0).unwrap().warnings.contains("'angle-unit'"));
}

#[test]
fn zingers_lose_their_weight_on_request_and_hardly_any_other_ray_does() {
    let experiment = Experiment::new(40, 180.0, 3, 256);
    let mut counts = experiment.counts();
    let hits = [0, 700, 701, 5000, 12_345, 20_100];
    hits.iter().for_each(|&ray| counts[ray] += 3000.0);
    let scan = experiment.scan_of(counts);
    let unscreened = with(("screen", "off"));
    assert!(!experiment.calibrate(&scan, &unscreened).rays.counts.contains(&UNUSABLE));
    let rays = experiment.calibrate(&scan, &[&unscreened[..], &[("zingers", "on")]].concat()).rays;
    assert!(hits.iter().all(|&ray| rays.counts[ray] == UNUSABLE));
    let rejected = rays.counts.iter().filter(|&&count| count == UNUSABLE).count();
    assert!(rejected < hits.len() + 10, "{rejected}");
}

#[test]
fn a_polynomial_undoes_beam_hardening() {
    let experiment = small();
    let hardened = |line: &f32| ((1.0 + 0.4 * line).sqrt() - 1.0) / 0.2;
    let counts = experiment.lines().iter().map(|line| 5000.0 * (-hardened(line)).exp()).collect();
    let scan = experiment.scan_of(counts);
    let rays = experiment.calibrate(&scan, &with(("beam-hardening", "1,0.1"))).rays;
    assert!(largest_difference(&rays.lines, &experiment.lines()) < 1e-5);
    assert!(experiment.try_calibrate(&scan, &with(("beam-hardening", "0,1,0.1"))).is_err());
}

#[test]
fn binning_sums_the_photons_of_whole_squares() {
    let experiment = Experiment::new(10, 180.0, 5, 65);
    let counts = experiment.counts();
    let rays = experiment.calibrate(&experiment.scan_of(counts.clone()), &with(("bin", "2"))).rays;
    assert_eq!([rays.views, rays.rows, rays.channels], [10, 2, 32]);
    let corner = (7 * 5 + 2) * 65 + 40;
    let sum: f32 = [0, 1, 65, 66].iter().map(|offset| counts[corner + offset]).sum();
    let ray = rays.span(7, 1).start + 20;
    assert_eq!(rays.counts[ray], sum);
    assert!((rays.lines[ray] - (20_000.0 / sum).ln()).abs() < 1e-6);
}
