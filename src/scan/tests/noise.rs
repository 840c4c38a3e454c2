//! The gain, against the one that was simulated.

use super::{Experiment, Scan, noisy};

fn gain(experiment: &Experiment, scan: &Scan) -> f64 {
    experiment.calibrate(scan, &[("center", "0")]).survey.gain
}

#[test]
fn counted_photons_have_a_gain_of_one() {
    for (views, dose, radius) in [
        (180, 5.0, 100.0),
        (180, 300.0, 100.0),
        (180, 5000.0, 200.0),
        (45, 5e4, 110.0),
        (45, 5e4, 200.0),
        (16, 2000.0, 110.0),
        (16, 5.0, 110.0),
    ] {
        let experiment = Experiment { dose, radius, ..Experiment::new(views, 180.0, 2, 256) };
        let gain = gain(&experiment, &experiment.scan());
        assert!((gain - 1.0).abs() < 0.15, "{views} views at {dose}: {gain}");
    }
}

#[test]
fn gain_is_found_for_scaled_counts_and_for_bare_line_integrals() {
    let experiment = Experiment::new(90, 180.0, 2, 256);
    let transmission: Vec<_> = experiment.counts().iter().map(|count| count / 5000.0).collect();
    let lines = transmission.iter().map(|share| -share.ln()).collect();
    let normalized = Experiment { dose: 1.0, ..experiment.clone() }.scan_of(transmission);
    let lines = Scan { line_integrals: Some(experiment.frames(lines)), ..Scan::default() };
    for scan in [normalized, lines] {
        assert!((gain(&experiment, &scan) / 5000.0 - 1.0).abs() < 0.1);
    }
}

#[test]
fn noisy_flats_give_the_gain_though_the_beam_flickers() {
    let experiment = Experiment::new(30, 180.0, 4, 256);
    let flats = experiment.field(&[5000.0, 5100.0, 4950.0, 5050.0, 4900.0, 5000.0], None);
    let scan = Scan { flats, ..experiment.scan_of(experiment.expected()) };
    assert!((gain(&experiment, &scan) - 1.0).abs() < 0.1);
}

#[test]
fn a_blurring_scintillator_does_not_hide_the_noise() {
    let experiment = Experiment::new(360, 180.0, 1, 256);
    let sharp = noisy(&experiment.expected(), 3);
    let at = |ray: usize| sharp[ray.min(sharp.len() - 1)];
    let blurred = (0..sharp.len()).map(|ray| (at(ray) + at(ray + 1)) / 2.0).collect();
    // Each channel averages two, which halves its variance.
    assert!((gain(&experiment, &experiment.scan_of(blurred)) / 2.0 - 1.0).abs() < 0.15);
}

#[test]
fn data_without_noise_get_a_high_and_finite_gain() {
    let experiment = Experiment::new(45, 180.0, 1, 128);
    for counts in [experiment.expected(), vec![5000.0; 45 * 128]] {
        assert!((3.0..1e9).contains(&gain(&experiment, &experiment.scan_of(counts))));
    }
}
