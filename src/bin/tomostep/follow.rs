//! `--follow`: reconstructing a scan while it is written.

use std::time::{Duration, Instant};

use tomostep::{ErrorKind, FindingKind, Follower, Session, Status};
use tomostep_base::finding;

use crate::failure::{Failure, Outcome};
use crate::job::{Job, RunState, STEP_BUDGET, describe_step};
use crate::ranks::SingleProcess;

const POLL_PERIOD: Duration = Duration::from_millis(50);

pub fn run(job: &Job, timeout: Duration) -> Outcome {
    let mut follower = wait_for_scan(job, timeout)?;
    let (geometry, data) = (follower.geometry()?, follower.data());
    job.console.drain(&data);
    let planned_views = geometry.shape()[0];
    let mut session = job.session(geometry, &data, &SingleProcess)?;
    session.prepare().map_err(Failure::of_options)?;
    session.selection().map_err(Failure::of_options)?;
    job.console.say(format_args!("following {}", job.scan.display()));
    let feed = session.feed()?;
    let mut state = RunState::new(&session)?;
    let (mut views, mut last_news, mut is_open) = (0, Instant::now(), true);
    let status = loop {
        if is_open {
            let arrived = follower.poll(&feed)?;
            job.console.drain(&data);
            views += arrived;
            if arrived > 0 {
                last_news = Instant::now();
            }
            is_open = !follower.is_complete() && (arrived > 0 || last_news.elapsed() < timeout);
            if !is_open {
                check_ending(job, &session, views, planned_views, follower.is_complete(), timeout)?;
                feed.finish();
            }
        }
        let status = session.step(Some(STEP_BUDGET))?;
        let report = job.after_step(&mut session, &mut state)?;
        let message = format!("{views} of {planned_views} views, {}", describe_step(&report));
        job.console.progress(views as f64 / planned_views as f64, message);
        match status {
            Status::Running | Status::TimeUp => {}
            Status::Cancelled if report.views == 0 => {
                return Err(Failure::new(
                    FindingKind::Views,
                    "interrupted before any view arrived",
                ));
            }
            Status::Cancelled => break status,
            _ if is_open => std::thread::sleep(POLL_PERIOD),
            _ => break status,
        }
    };
    job.announce(&mut session)?;
    job.write_whole(session, state, status)
}

/// The writer may not have made the file yet, or not yet its datasets.
fn wait_for_scan(job: &Job, timeout: Duration) -> Outcome<Follower> {
    let (data, started) = (job.empty_data()?, Instant::now());
    loop {
        match Follower::open(job.scan, &data) {
            Ok(follower) => return Ok(follower),
            Err(cause) if !matches!(cause.kind(), ErrorKind::File | ErrorKind::Data) => {
                return Err(cause.into());
            }
            Err(cause) if started.elapsed() >= timeout => {
                return Err(Failure::from(cause)
                    .reworded(|why| format!("after waiting {timeout:?}: {why}")));
            }
            Err(cause) => job.console.progress(0.0, format!("waiting: {cause}")),
        }
        std::thread::sleep(POLL_PERIOD);
    }
}

fn check_ending(
    job: &Job,
    session: &Session,
    views: usize,
    planned: usize,
    is_complete: bool,
    timeout: Duration,
) -> Outcome {
    if views == 0 {
        let scan = job.scan.display();
        return Err(Failure::new(
            FindingKind::Views,
            format_args!("no view arrived in {scan} within {timeout:?}"),
        ));
    }
    if !is_complete && views < planned {
        session.add_finding(finding!(
            Views,
            "no new view for {timeout:?}; the image is made from {views} of {planned} views"
        ));
    }
    Ok(())
}
