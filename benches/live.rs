//! How closely a live session follows a scanner, and what a push costs.
//!
//! ```text
//! python ../shared/reference/phantoms.py scan.h5 512 360 32
//! cargo bench --bench live -- scan.h5 [OPTION=VALUE ...]
//! ```
//!
//! The scan is a Data Exchange file of 16-bit counts, with no darks.

mod support;

use std::hint::black_box;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;
use support::{Result, Scan, arguments, open, session};
use tomostep::{Configurable, Data, Feed, Geometry, Samples, Session, Status};

/// The scan arrives over this many batch times.
const SCAN_LENGTH: u32 = 5;

/// The image is compared with the converged one after steps of this length.
const LOOK_PERIOD: Duration = Duration::from_millis(40);

/// What the acquisition thread saw.
struct Acquisition {
    ended: Instant,
    pushes: Vec<Duration>,
    copies: Vec<Duration>,
}

fn main() -> Result<()> {
    let Some(path) = arguments().next() else {
        println!("usage: cargo bench --bench live -- SCAN.h5 [OPTION=VALUE ...]");
        return Ok(());
    };
    let path = Path::new(&path);
    let mut batch = from_file(path)?;
    batch.set("tolerance", "1e-4")?;
    while batch.step(None)? == Status::Running {}
    let converged = image(&mut batch)?;
    let batch_time = time_batch(path, &converged)?.min(time_batch(path, &converged)?);
    println!("batch time, from opening the file to 0.5% of converged: {batch_time:.2?}");

    let scan = Scan::read(path)?;
    let mut order: Vec<_> = (0..scan.angles.len()).collect();
    println!("views in order of angle");
    follow(&scan, &order, batch_time, &converged)?;
    order.shuffle(&mut Pcg64::seed_from_u64(1));
    println!("views shuffled");
    follow(&scan, &order, batch_time, &converged)
}

fn prepare(geometry: &Geometry, data: &Data) -> Result<Session> {
    let mut session = session(geometry, data)?;
    session.prepare()?;
    Ok(session)
}

fn from_file(path: &Path) -> Result<Session> {
    let data = open(path)?;
    prepare(&data.geometry()?, &data)
}

fn time_batch(path: &Path, converged: &[f32]) -> Result<Duration> {
    let started = Instant::now();
    let mut session = from_file(path)?;
    Ok(started.elapsed() + step_until(&mut session, converged, 0.005)?)
}

/// The time that the steps take to come this near. Comparing images does not count.
fn step_until(session: &mut Session, converged: &[f32], near: f64) -> Result<Duration> {
    let mut spent = Duration::ZERO;
    while distance(&image(session)?, converged) > near {
        let started = Instant::now();
        if matches!(session.step(Some(LOOK_PERIOD))?, Status::IterationLimit | Status::Converged)
            && distance(&image(session)?, converged) > near
        {
            return Err(format!("the image never came within {near} of the converged one").into());
        }
        spent += started.elapsed();
    }
    Ok(spent)
}

fn follow(scan: &Scan, order: &[usize], batch_time: Duration, converged: &[f32]) -> Result<()> {
    let mut session = prepare(&scan.geometry, &Data::new())?;
    let feed = session.feed()?;
    let mut acquisition = thread::scope(|scope| -> Result<_> {
        let detector = scope.spawn(|| acquire(scan, order, SCAN_LENGTH * batch_time, &feed));
        while !detector.is_finished() {
            if session.step(Some(LOOK_PERIOD))? == Status::Waiting {
                thread::sleep(Duration::from_millis(1));
            }
        }
        Ok(detector.join().map_err(|_| "the acquisition thread panicked")??)
    })?;
    let lag = acquisition.ended.elapsed() + step_until(&mut session, converged, 0.01)?;
    println!(
        "  within 1% after the last view: {:.2} batch times",
        lag.div_duration_f64(batch_time)
    );
    session.set("tolerance", "1e-4")?;
    while session.step(None)? == Status::Running {}
    println!("  final distance: {:.4}%", 100.0 * distance(&image(&mut session)?, converged));
    for (name, share) in [("median", 0.5), ("99th percentile", 0.99)] {
        let [push, copy] = [&mut acquisition.pushes, &mut acquisition.copies].map(|times| {
            times.sort();
            times[(share * times.len() as f64) as usize]
        });
        println!(
            "  {name}: push {push:.1?}, copy {copy:.1?}, ratio {:.1}",
            push.div_duration_f64(copy)
        );
    }
    Ok(())
}

/// Pushes the views evenly. Halfway between pushes it copies a frame into a stack of its own.
fn acquire(
    scan: &Scan,
    order: &[usize],
    length: Duration,
    feed: &Feed,
) -> tomostep::Result<Acquisition> {
    scan.push_flats(feed)?;
    let (source, mut stack) = (scan.counts.clone(), vec![1; scan.counts.len()]);
    let (mut pushes, mut copies, started) = (Vec::new(), Vec::new(), Instant::now());
    let wait_for = |views: f64| {
        thread::sleep(length.mul_f64(views / order.len() as f64).saturating_sub(started.elapsed()));
        Instant::now()
    };
    for (index, &view) in order.iter().enumerate() {
        let frame = scan.frame(view);
        let begun = wait_for(index as f64 + 0.5);
        black_box(&mut stack[frame.clone()]).copy_from_slice(&source[frame.clone()]);
        copies.push(begun.elapsed());
        let begun = wait_for(index as f64 + 1.0);
        feed.push_view(view, scan.angles[view], Samples::U16(&scan.counts[frame]))?;
        pushes.push(begun.elapsed());
    }
    feed.finish();
    Ok(Acquisition { ended: Instant::now(), pushes, copies })
}

fn image(session: &mut Session) -> Result<Vec<f32>> {
    let mut image = vec![0.0; session.shape()?.iter().product()];
    session.read_image(&mut image)?;
    Ok(image)
}

fn distance(image: &[f32], converged: &[f32]) -> f64 {
    let square = |value: f32| f64::from(value).powi(2);
    let error: f64 = image.iter().zip(converged).map(|(a, b)| square(a - b)).sum();
    (error / converged.iter().copied().map(square).sum::<f64>()).sqrt()
}
