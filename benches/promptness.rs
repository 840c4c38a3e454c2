//! How far steps overrun their budget, how soon a cancel is heeded, and how far a preview lags.
//!
//! ```text
//! cargo bench --bench promptness -- SCAN.h5 [OPTION=VALUE ...]
//! ```
//!
//! The scan is a Data Exchange file of 16-bit counts, with no darks.

mod support;

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use support::{Result, Scan, arguments, open, session};
use tomostep::{Configurable, Data, Feed, Samples, Session, Status};

const SOLVERS: [&str; 8] = ["icd", "sbo", "multigrid", "gca", "segment", "cg", "gradient", "fbp"];
const BUDGET: Duration = Duration::from_millis(5);

/// Each solver is stepped for this long, after it has begun.
const WATCH: Duration = Duration::from_secs(4);
const VIEW_PERIOD: Duration = Duration::from_millis(25);

fn main() -> Result<()> {
    let Some(path) = arguments().next() else {
        println!("usage: cargo bench --bench promptness -- SCAN.h5 [OPTION=VALUE ...]");
        return Ok(());
    };
    let path = Path::new(&path);
    let (scan, data) = (Scan::read(path)?, open(path)?);
    println!("cancel in prepare: {:.0?}", cancel_in_prepare(&data)?);
    println!("at 40 views a second, the image lags by at most {:.2?}", preview_lag(&scan)?);
    for solver in SOLVERS {
        let mut batch = prepared(session(&data.geometry()?, &data)?, solver)?;
        let overrun = longest_overrun(&mut batch)?;
        let delay = cancel_after(&mut batch, Duration::from_millis(50), |it| it.step(None))?;
        drop(batch);
        let mut live = prepared(session(&scan.geometry, &Data::new())?, solver)?;
        let feed = live.feed()?;
        scan.push_flats(&feed)?;
        (0..scan.angles.len()).try_for_each(|view| push(&scan, view, &feed))?;
        let live_overrun = longest_overrun(&mut live)?;
        println!("{solver}: overrun {overrun:.0?}, live {live_overrun:.0?}; cancel {delay:.0?}");
    }
    Ok(())
}

fn prepared(mut session: Session, solver: &str) -> Result<Session> {
    session.set("solver", solver)?;
    if solver == "segment" {
        session.set("densities", "0,0.002")?;
    }
    session.prepare()?;
    Ok(session)
}

fn push(scan: &Scan, view: usize, feed: &Feed) -> tomostep::Result<()> {
    feed.push_view(view, scan.angles[view], Samples::U16(&scan.counts[scan.frame(view)]))
}

fn longest_overrun(session: &mut Session) -> Result<Duration> {
    let (started, mut longest) = (Instant::now(), BUDGET);
    while started.elapsed() < WATCH {
        let begun = Instant::now();
        let status = session.step(Some(BUDGET))?;
        longest = longest.max(begun.elapsed());
        if status != Status::Running {
            break;
        }
    }
    Ok(longest - BUDGET)
}

/// How long the call goes on after another thread cancels it.
fn cancel_after(
    session: &mut Session,
    wait: Duration,
    call: impl FnOnce(&mut Session) -> tomostep::Result<Status>,
) -> Result<Duration> {
    let (canceller, due) = (session.canceller(), Instant::now() + wait);
    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(wait);
            canceller.cancel();
        });
        call(session)?;
        Ok(due.elapsed())
    })
}

/// The longest delay, of cancels spread over the time that prepare takes.
fn cancel_in_prepare(data: &Data) -> Result<Duration> {
    const CANCELS: u32 = 8;
    let started = Instant::now();
    session(&data.geometry()?, data)?.prepare()?;
    let (whole, mut longest) = (started.elapsed(), Duration::ZERO);
    for part in 0..CANCELS {
        let mut session = session(&data.geometry()?, data)?;
        let prepare = |it: &mut Session| it.prepare_with_progress(|_| true);
        longest = longest.max(cancel_after(&mut session, whole * part / CANCELS, prepare)?);
    }
    Ok(longest)
}

/// The most views that were pushed and not yet in the image, as a time.
fn preview_lag(scan: &Scan) -> Result<Duration> {
    let mut session = prepared(session(&scan.geometry, &Data::new())?, "icd")?;
    let (feed, started, mut most) = (session.feed()?, Instant::now(), 0);
    scan.push_flats(&feed)?;
    thread::scope(|scope| {
        let detector = scope.spawn(|| {
            (0..scan.angles.len()).try_for_each(|view| {
                thread::sleep((VIEW_PERIOD * view as u32).saturating_sub(started.elapsed()));
                push(scan, view, &feed)
            })
        });
        while !detector.is_finished() {
            most = most.max(feed.pending_views()?);
            if session.step(Some(BUDGET))? == Status::Waiting {
                feed.wait_for_work(VIEW_PERIOD)?;
            }
        }
        detector.join().map_err(|_| "the acquisition thread panicked")??;
        Ok(VIEW_PERIOD * most as u32)
    })
}
