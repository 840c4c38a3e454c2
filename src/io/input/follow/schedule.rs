//! How many views a scan that is being written will have, and at which angles.

use std::f64::consts::{PI, TAU};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error, finding};
use tomostep_geometry::check_scan_shape;
use tomostep_options::Options;
use tomostep_options::table::{ANGLE_RANGE, VIEWS};

use crate::input::angles::{Angles, REMEDY};
use crate::input::contents::Contents;
use crate::input::stack::Stack;

/// Bounds on the room that is made for a scan of unknown length.
const GUESSED_VIEWS: (f64, f64) = (720.0, 20_000.0);

pub(super) struct Schedule {
    /// One for each view that there is room for.
    pub angles: Vec<f64>,
    /// The scan is meant to have just so many views.
    pub count_is_known: bool,
    /// The angles may stand in for measured ones. Otherwise they only make room.
    pub angles_are_known: bool,
}

impl Schedule {
    pub fn new(
        contents: &Contents,
        frames: &Stack,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let file = contents.files[0].display();
        let keys = contents.keys.clone()?;
        let listed = contents.angles.clone()?;
        let fixed_list = listed.as_ref().filter(|_| !contents.angles_may_grow && keys.is_none());
        let count = options
            .count(VIEWS)
            .or(keys.as_ref().filter(|keys| !keys.may_grow).map(|keys| keys.views.len()))
            .or(fixed_list.map(|listed| listed.values.len()))
            .or(contents.plan.as_ref().map(|plan| plan.views))
            .or(frames.most_frames().filter(|_| keys.is_none()));
        // The greatest size of a dataset may be any number.
        if let Some(count) = count {
            let [rows, channels] = frames.frame_shape();
            check_scan_shape([count.max(1), rows, channels]).map_err(|cause| {
                error!(Data, "{file} has room for {count} views, but {cause}; set 'views'")
            })?;
        }
        let known = |angles: Angles| Self {
            angles: angles.values,
            count_is_known: true,
            angles_are_known: true,
        };
        let no_count =
            || error!(Data, "{file} does not say how many views it will have; set 'views'");
        if options.is_set(ANGLE_RANGE) {
            let is_sized_ahead = frames.frames() > frames.written()?.len() + 1 && keys.is_none();
            let count = count.or(is_sized_ahead.then(|| frames.frames()));
            return count
                .and_then(|count| Angles::ranged(options, count))
                .map(known)
                .ok_or_else(no_count);
        }
        if let (Some(plan), Some(count)) = (&contents.plan, count) {
            return Ok(known(plan.angles(count)));
        }

        let listed = listed.ok_or_else(|| error!(Data, "{file} has no angles yet; {REMEDY}"))?;
        let mut angles = contents.view_angles(&listed, listed.written());
        angles.truncate(angles.iter().take_while(|angle| angle.is_finite()).count());
        let step = match angles[..] {
            [first, .., last] if first != last => Some((last - first) / (angles.len() - 1) as f64),
            _ => None,
        };
        let room = match (count, step) {
            (Some(count), _) => count,
            (None, Some(step)) => {
                let turn = (TAU / step.abs() + 1.0).round().clamp(GUESSED_VIEWS.0, GUESSED_VIEWS.1);
                let room = (turn as usize).max(frames.frames()).max(angles.len());
                warnings.report(finding!(
                    Layout,
                    "{file} does not say how many views it will have, so room is made for \
                     {room}; 'views' sets it"
                ));
                room
            }
            (None, None) => return Err(no_count()),
        };
        let step = step.unwrap_or(PI / room as f64);
        while angles.len() < room {
            angles.push(angles.last().map_or(0.0, |last| last + step));
        }
        angles.truncate(room);
        Ok(Self { angles, count_is_known: count.is_some(), angles_are_known: false })
    }
}
