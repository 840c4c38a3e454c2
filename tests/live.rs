//! Live sessions, against the reconstruction of the same scan from a file.

mod support;

use std::f64::consts::PI;
use std::time::Duration;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64;
use support::image;
use tomostep::{Configurable, Data, ErrorKind, Feed, Geometry, Samples, Session, Status};

const VIEWS: usize = 60;
const ROWS: usize = 5;
const CHANNELS: usize = 64;
const FRAME: usize = ROWS * CHANNELS;

type Settings<'a> = &'a [(&'a str, &'a str)];

#[derive(Clone)]
struct Recording {
    angles: Vec<f64>,
    views: Vec<u16>,
    flats: Vec<u16>,
    darks: Vec<u16>,
}

impl Recording {
    /// Three discs, seen with two counts to a photon, an uneven beam and a dark level.
    fn new(dose: f64, seed: u64) -> Self {
        let mut random = Pcg64::seed_from_u64(seed);
        let mut count =
            |photons: f64| 50 + 2 * Poisson::new(photons).unwrap().sample(&mut random) as u16;
        let beam = |pixel: usize| dose * (1.0 + 0.1 * (pixel as f64).sin());
        let angles: Vec<_> = (0..VIEWS)
            .map(|view| PI * (view as f64 + 0.2 * (view as f64).sin()) / VIEWS as f64)
            .collect();
        let line = |ray: usize| -> f64 {
            let ((sin, cos), t) = (angles[ray / FRAME].sin_cos(), (ray % CHANNELS) as f64 - 33.3);
            let discs = [
                (0.0, 1.0, 24.0, 0.03),
                (8.0, -6.0, 5.0 + seed as f64, 0.04),
                (-9.0, 7.0, 4.0f64, -0.03),
            ];
            let chord = |(x, y, radius, mu): (f64, f64, f64, f64)| {
                2.0 * mu * (radius * radius - (t - x * cos - y * sin).powi(2)).max(0.0).sqrt()
            };
            discs.map(chord).iter().sum()
        };
        let views =
            (0..VIEWS * FRAME).map(|ray| count(beam(ray % FRAME) * (-line(ray)).exp())).collect();
        let flats = (0..8 * FRAME).map(|pixel| count(beam(pixel % FRAME))).collect();
        Self { angles, views, flats, darks: vec![50; 2 * FRAME] }
    }

    /// The session of the same frames in a Data Exchange file, converged.
    fn batch(&self, settings: Settings) -> Session {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("scan.h5");
        let file = hdf5::File::create(&path).unwrap();
        let exchange = file.create_group("exchange").unwrap();
        for (name, frames) in
            [("data", &self.views), ("data_white", &self.flats), ("data_dark", &self.darks)]
        {
            let dataset =
                exchange.new_dataset::<u16>().shape([frames.len() / FRAME, ROWS, CHANNELS]);
            dataset.create(name).unwrap().write_raw(frames).unwrap();
        }
        let degrees: Vec<_> = self.angles.iter().map(|angle| angle.to_degrees()).collect();
        exchange.new_dataset_builder().with_data(&degrees).create("theta").unwrap();
        drop((exchange, file));
        let mut data = Data::new();
        set_all(&mut data, settings);
        data.open(&path).unwrap();
        let mut session = prepared(data.geometry().unwrap(), data, settings);
        converge(&mut session);
        session
    }

    fn push_view(&self, feed: &Feed, view: usize) {
        let frame = Samples::U16(&self.views[view * FRAME..][..FRAME]);
        feed.push_view(view, self.angles[view], frame).unwrap();
    }

    fn push_fields(&self, feed: &Feed) {
        self.darks.chunks(FRAME).for_each(|dark| feed.push_dark(Samples::U16(dark)).unwrap());
        self.flats.chunks(FRAME).for_each(|flat| feed.push_flat(Samples::U16(flat)).unwrap());
    }

    /// Pushes the views in shuffled order, with a step after every few.
    fn stream(&self, session: &mut Session) {
        let feed = session.feed().unwrap();
        let mut order: Vec<_> = (0..VIEWS).collect();
        order.shuffle(&mut Pcg64::seed_from_u64(0));
        for views in order.chunks(7) {
            views.iter().for_each(|&view| self.push_view(&feed, view));
            assert!(matches!(session.step(None).unwrap(), Status::Running | Status::Waiting));
        }
    }
}

/// Sets the options that belong to this object.
fn set_all(object: &mut impl Configurable, settings: Settings) {
    for (name, value) in settings {
        let refusal = object.set(name, value).err().map(|error| error.to_string());
        assert!(refusal.is_none_or(|refusal| refusal.contains("set it there")));
    }
}

fn prepared(mut geometry: Geometry, data: Data, settings: Settings) -> Session {
    set_all(&mut geometry, settings);
    let mut session = Session::new(&geometry, &data).unwrap();
    set_all(&mut session, &[("threads", "2"), ("tolerance", "2e-5"), ("iterations", "500")]);
    set_all(&mut session, settings);
    session.prepare().unwrap();
    session
}

/// Planned with even angles, which the pushed ones miss by up to a fifth of a step.
fn live(settings: Settings) -> Session {
    let mut data = Data::new();
    set_all(&mut data, settings);
    let bin = data.number("bin").unwrap() as usize;
    let angles: Vec<_> = (0..VIEWS).map(|view| PI * view as f64 / VIEWS as f64).collect();
    prepared(Geometry::new(&angles, ROWS / bin, CHANNELS / bin).unwrap(), data, settings)
}

fn converge(session: &mut Session) {
    if let Ok(feed) = session.feed() {
        feed.finish();
    }
    let mut statuses = std::iter::repeat_with(|| session.step(None).unwrap());
    assert_eq!(statuses.find(|&status| status != Status::Running), Some(Status::Converged));
}

fn distance(live: &mut Session, batch: &mut Session) -> f32 {
    let (live, batch) = (image(live), image(batch));
    let squares: f32 = live.iter().zip(&batch).map(|(a, b)| (a - b).powi(2)).sum();
    (squares / batch.iter().map(|value| value * value).sum::<f32>()).sqrt()
}

#[test]
fn a_shuffled_stream_ends_at_the_image_of_the_whole_file() {
    let cases: [(f64, Settings); 7] = [
        (2000.0, &[]),
        (40.0, &[]),
        (2000.0, &[("center", "33.3"), ("gain", "0.5"), ("rows", "1:3")]),
        (2000.0, &[("solver", "fbp")]),
        (2000.0, &[("init", "zero"), ("prior", "ggmrf"), ("exponent", "2")]),
        (2000.0, &[("bin", "2"), ("beam-hardening", "1,0.05"), ("zingers", "on")]),
        (2000.0, &[("rings", "on")]),
    ];
    for (dose, settings) in cases {
        let (recording, mut session) = (Recording::new(dose, 1), live(settings));
        recording.push_fields(&session.feed().unwrap());
        recording.stream(&mut session);
        converge(&mut session);
        let batch = &mut recording.batch(settings);
        let distance = distance(&mut session, batch);
        assert!(distance < 1e-3, "{dose} {settings:?}: {distance}");
        assert_eq!(session.text("likelihood").unwrap(), batch.text("likelihood").unwrap());
        for name in ["center", "gain", "beta"] {
            let ratio = session.number(name).unwrap() / batch.number(name).unwrap();
            assert!((ratio - 1.0).abs() < 1e-3, "{name}: {ratio}");
        }
    }
}

#[test]
fn views_in_order_of_angle_bring_the_image_steadily_closer() {
    let settings = &[("center", "33.3")];
    let (recording, mut session) = (Recording::new(2000.0, 1), live(settings));
    let (feed, batch) = (session.feed().unwrap(), &mut recording.batch(settings));
    recording.push_fields(&feed);
    let distances = [1, 2, 3, 4, 5, 6].map(|sixth| {
        ((sixth - 1) * VIEWS / 6..sixth * VIEWS / 6).for_each(|it| recording.push_view(&feed, it));
        session.step(None).unwrap();
        distance(&mut session, batch)
    });
    assert!(distances[0] < 1.0 && distances[5] < 0.05, "{distances:?}");
    assert!(distances.is_sorted_by(|before, after| after < before), "{distances:?}");
}

#[test]
fn flats_may_come_last_and_there_is_an_image_before_they_do() {
    let (recording, mut session) = (Recording::new(2000.0, 1), live(&[]));
    let batch = &mut recording.batch(&[]);
    recording.stream(&mut session);
    assert!(distance(&mut session, batch) < 0.9);
    recording.push_fields(&session.feed().unwrap());
    converge(&mut session);
    assert!(distance(&mut session, batch) < 1e-3);
    assert_eq!(session.take_warning(), None);
}

#[test]
fn a_bright_dark_is_left_out_with_a_warning() {
    let (recording, mut session) = (Recording::new(2000.0, 1), live(&[]));
    let feed = session.feed().unwrap();
    feed.push_dark(Samples::F64(&[900.0; FRAME])).unwrap();
    recording.push_fields(&feed);
    recording.stream(&mut session);
    converge(&mut session);
    assert!(distance(&mut session, &mut recording.batch(&[])) < 1e-3);
    assert!(session.take_warning().unwrap().contains("left out"));
}

#[test]
fn a_view_may_be_replaced_or_never_come() {
    let settings = &[("center", "33.3"), ("beta", "1"), ("scale", "1e-3")];
    let (mut recording, mut session) = (Recording::new(2000.0, 1), live(settings));
    let feed = session.feed().unwrap();
    recording.push_fields(&feed);
    feed.push_view(3, 2.0, Samples::U8(&[60; FRAME])).unwrap();
    session.step(None).unwrap();
    (0..VIEWS - 4).for_each(|view| recording.push_view(&feed, view));
    converge(&mut session);
    assert_eq!(session.report().unwrap().views, VIEWS as u64 - 4);
    assert_eq!(session.report().unwrap().unusable_rays, 0);
    recording.angles.truncate(VIEWS - 4);
    recording.views.truncate((VIEWS - 4) * FRAME);
    assert!(distance(&mut session, &mut recording.batch(settings)) < 1e-3);
}

#[test]
fn pushes_from_other_threads_reach_steps_that_have_no_time() {
    let (recording, mut session) = (Recording::new(2000.0, 1), live(&[]));
    let feed = session.feed().unwrap();
    std::thread::scope(|scope| {
        let threads = [0, 1, 2].map(|first| {
            let (recording, feed) = (&recording, &feed);
            // Each view comes twenty times, so that some are replaced while they are read.
            let views = (first..20 * VIEWS).step_by(3).map(|index| index / 20);
            scope.spawn(move || views.for_each(|view| recording.push_view(feed, view)))
        });
        recording.push_fields(&feed);
        while !threads.iter().all(|thread| thread.is_finished()) {
            session.step(Some(Duration::ZERO)).unwrap();
        }
    });
    feed.finish();
    while session.step(Some(Duration::ZERO)).unwrap() != Status::Converged {}
    assert!(distance(&mut session, &mut recording.batch(&[])) < 1e-3);
}

#[test]
fn a_reset_session_takes_the_next_scan_with_the_flats_of_the_last() {
    let first = Recording::new(2000.0, 1);
    let second = Recording { flats: first.flats.clone(), ..Recording::new(2000.0, 2) };
    for keep_image in [false, true] {
        let mut session = live(&[]);
        first.push_fields(&session.feed().unwrap());
        first.stream(&mut session);
        converge(&mut session);
        let last = image(&mut session);
        session.reset(keep_image).unwrap();
        assert_eq!(session.step(None).unwrap(), Status::Waiting);
        assert_eq!(session.report().unwrap().views, 0);
        assert_eq!(image(&mut session), if keep_image { last } else { vec![0.0; last.len()] });
        second.stream(&mut session);
        converge(&mut session);
        assert!(distance(&mut session, &mut second.batch(&[])) < 1e-3);
    }
}

#[test]
fn steps_wait_until_there_is_something_new_and_a_beta_that_was_set_stands() {
    let (recording, mut session) = (Recording::new(2000.0, 1), live(&[("iterations", "3")]));
    let feed = session.feed().unwrap();
    recording.push_fields(&feed);
    (0..20).for_each(|view| recording.push_view(&feed, view));
    let iterations_after_steps = |session: &mut Session| {
        let statuses = [(); 5].map(|()| session.step(None).unwrap());
        (statuses[4], session.report().unwrap().iterations)
    };
    assert_eq!(iterations_after_steps(&mut session), (Status::Waiting, 3));
    session.set_number("beta", 0.125).unwrap();
    assert_eq!(iterations_after_steps(&mut session), (Status::Waiting, 6));
    (20..VIEWS).for_each(|view| recording.push_view(&feed, view));
    feed.finish();
    assert_eq!(iterations_after_steps(&mut session), (Status::IterationLimit, 9));
    assert_eq!(session.number("beta").unwrap(), 0.125);
}

#[test]
fn a_push_that_cannot_be_right_is_refused_and_changes_nothing() {
    let mut session = live(&[]);
    let (feed, frames) = (session.feed().unwrap(), [100; 2 * FRAME]);
    let (one, two) = (Samples::U16(&frames[..FRAME]), Samples::U16(&frames));
    let refusals = [
        feed.push_view(VIEWS, 0.0, one),
        feed.push_view(0, f64::NAN, one),
        feed.push_view(0, 0.0, two),
        feed.push_views(&[0, VIEWS], &[0.0, 1.0], two),
        feed.push_views(&[0, 1], &[0.0], two),
        feed.push_flat(Samples::U16(&[])),
    ];
    assert!(refusals.into_iter().all(|result| result.unwrap_err().kind() == ErrorKind::Argument));
    assert_eq!(session.step(None).unwrap(), Status::Waiting);
    feed.finish();
    assert_eq!(feed.push_view(0, 0.0, one).unwrap_err().kind(), ErrorKind::State);
    assert!(session.step(None).unwrap_err().to_string().contains("no views"));
    drop(session);
    assert_eq!(feed.push_dark(one).unwrap_err().kind(), ErrorKind::State);
    assert!(Recording::new(2000.0, 1).batch(&[]).feed().is_err());
}
