//! Reading another scan of the same shape into a prepared problem.

use std::any::Any;

use tomostep_base::{Result, error};
use tomostep_geometry::Scanner;

use super::loading;
use super::plan::{CENTER_PLAY, TransmissionPlan};
use super::reconstruction::{Reconstruction, likelihood};
use crate::engine::{Plan, Watch};

pub(super) fn load(running: &mut Reconstruction, next: &dyn Plan) -> Result<()> {
    let next = (next as &dyn Any).downcast_ref::<TransmissionPlan>().filter(|it| it.live.is_none());
    let next = next.ok_or_else(|| error!(Data, "the data hold no transmission scan"))?;
    if let Some(what) = difference(&running.plan, next) {
        return Err(error!(
            Data,
            "this scan differs from the session's in {what}; make a new session"
        ));
    }
    let TransmissionPlan { extent, projector, .. } = &running.plan;
    let mut plan =
        TransmissionPlan { extent: extent.clone(), projector: projector.clone(), ..next.clone() };
    let problem = &mut running.problem;
    running.is_loaded = false;
    running.doubtful =
        loading::load(&plan, problem.projector.layout(), &mut problem.rays, &Watch::default())?;
    problem.rays.likelihood = likelihood(&plan.options);
    problem.projector.take_axis(&plan.scanner);
    (0..plan.scanner.views()).for_each(|view| problem.projector.take_view(&plan.scanner, view));
    if let Some(rings) = &running.rings {
        for view in 0..plan.scanner.views() {
            rings.correct_view(problem.projector.layout(), view, &mut problem.rays.measured);
        }
    }
    plan.scan = plan.scan.closed();
    (running.plan, running.is_loaded) = (plan, true);
    running.mark_views_with_weight();
    running.start.stale.fill(true);
    Ok(())
}

/// What keeps the next scan out of the memory that was taken for the first.
fn difference(ours: &TransmissionPlan, next: &TransmissionPlan) -> Option<&'static str> {
    let (first, scanner) = (&ours.projector.specification().scanner, &next.scanner);
    let beam = |it: &Scanner| {
        let (sizes, orbit) = ([it.channel_size, it.row_size, it.strip_width], &it.orbit);
        (
            it.beam,
            sizes,
            [orbit.inclination, orbit.feed],
            [orbit.poses.len(), orbit.shifts.len()],
            it.crosses_slices(),
        )
    };
    let grid =
        |it: &TransmissionPlan| (it.grid().shape(), it.grid().pixel_size, it.grid().slice_size);
    let step = std::f64::consts::TAU / first.views() as f64;
    let differences = [
        (first.shape() != scanner.shape(), "its shape"),
        (beam(first) != beam(scanner), "its beam, orbit or detector"),
        (first.angles.iter().zip(&scanner.angles).any(|(a, b)| (a - b).abs() > step), "its angles"),
        (
            (first.center - scanner.center).abs() > CENTER_PLAY * first.channels as f64,
            "its center, by over a tenth of the detector",
        ),
        (grid(ours) != grid(next), "its grid"),
        (ours.scan.background.is_some() != next.scan.background.is_some(), "having a background"),
    ];
    differences.into_iter().find(|difference| difference.0).map(|difference| difference.1)
}
