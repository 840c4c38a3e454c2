//! Two symmetries that hold however far the object runs past the panel.

use std::f64::consts::PI;

use tomostep_geometry::Beam;

use super::equations::Equations;
use super::stage::{Stage, fill};

/// The mean view of a whole turn is that of a body of revolution, and so its own mirror image
/// about the axis, in a cone and in laminography alike.
pub(super) fn mean_view(stage: Stage, center: f64, equations: &mut Equations) {
    let (frame, half_width) = (stage.frames.mean_frame(), stage.half_overlap(center));
    fill(equations, |[across, up, _], equations| {
        let (u, v) = (across * half_width, stage.height_at(up));
        equations.add(frame, [u, v], 1.0);
        equations.add(frame, [-u, v], -1.0);
        equations.finish(0.0, [across, up, (across + up).fract()]);
        Some(())
    });
}

/// Two rays run opposite ways in one upright plane, and cross where they pass the axis.
///
/// They are the same line in a level parallel beam, in a cone's middle plane, and from one source
/// of a helix to the other. Away from that height their slopes differ and their match worsens, so
/// most are taken near it, and each distance from it is a class with its own noise.
pub(super) fn opposite_rays(stage: Stage, center: f64, equations: &mut Equations) {
    let Stage { frames, coverage, scanner } = stage;
    let (angles, half_width) = (&frames.angles, stage.half_overlap(center));
    let ray = |u: f64| scanner.ray(u / scanner.channel_size);
    // On an arc, only the first views have opposites ahead, and only the last have them behind.
    let least_turn = PI - 2.0 * ray(half_width).0.abs() - coverage.extrapolation();
    let least_turn = if coverage.is_closed { 0.0 } else { least_turn };
    let early = angles.partition_point(|angle| angle + least_turn <= angles[angles.len() - 1]);
    let late = angles.len() - angles.partition_point(|angle| angle - least_turn < angles[0]);
    if early + late == 0 {
        return;
    }
    let [low, high] = stage.heights().map(|v| stage.at_axis(v));
    fill(equations, |[along, across, up], equations| {
        let index = (along * (early + late) as f64) as usize;
        let (frame, half_turn) =
            if index < early { (index, PI) } else { (angles.len() - 1 - (index - early), -PI) };
        let (fan_turn, t) = ray((2.0 * across - 1.0) * half_width);
        let turn = half_turn + 2.0 * fan_turn;
        let opposite = frames.around(angles[frame] + turn, coverage)?;
        let (rise, offset) = (stage.rise(turn), 2.0 * up - 1.0);
        let z = if scanner.beam == Beam::Parallel {
            low + up * (high - low)
        } else {
            let level = (rise / 2.0).clamp(low, high.max(low));
            level + offset * offset.abs() * (high - level).max(level - low)
        };
        let (x, y) = (t * fan_turn.cos(), t * fan_turn.sin());
        let (here, there) = (stage.shadow([x, y, z]), stage.shadow([-x, y, z - rise]));
        (stage.can_read(here[1]) && stage.can_read(there[1])).then_some(())?;
        equations.add(frame, here, 1.0);
        opposite.into_iter().for_each(|(frame, weight)| equations.add(frame, there, -weight));
        // A pair is met from both of its views, and has the same groups from each.
        let pair = if index < early { angles[frame] } else { angles[frame] + turn };
        let span = if coverage.is_closed { PI } else { coverage.arc - least_turn };
        let along = ((pair - angles[0]) / span).rem_euclid(1.0);
        let along = if early > 2 { along } else { up };
        equations.finish(up, [along, (2.0 * across - 1.0).abs(), up]);
        Some(())
    });
}
